# Whatever is slow to start goes here, and is done once.
while IFS= read -r request <&3; do
	id=$(printf '%s' "$request" | jq .id)
	path=$(printf '%s' "$request" | jq -r .job.payload.path)
	echo "counting $path" # This goes to the job's log.
	if count=$(wc -w <"$path"); then
		jq -nc --argjson id "$id" --argjson words "$count" '{$id, result: {$words}}'
	else
		jq -nc --argjson id "$id" --arg path "$path" '{$id, error: "cannot read \($path)"}'
	fi >"$MUSTER_REPLIES"
done 3<"$MUSTER_REQUESTS"

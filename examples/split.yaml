# Adds up the squares from 1 to count, with a job for each square:
#
#   muster dev --jobs examples/split.yaml
#   muster job submit squares count:=100 --id demo --wait
types:
  squares:
    description: Split the sum into parts, and have it added up afterwards
    spawns: [square, sum]
    env:
      COUNT: "{{payload.count}}"
    stdin: none
    run: |
      for n in $(seq "$COUNT"); do
        printf '{"name": "n%d", "type": "square", "payload": {"n": %d}}\n' "$n" "$n"
      done >> "$MUSTER_SPAWN"
      echo '{"name": "total", "type": "sum", "then": true}' >> "$MUSTER_SPAWN"
  square:
    description: Work out one part
    env:
      N: "{{payload.n}}"
    stdin: none
    run: echo $((N * N)) > "$MUSTER_RESULT"
  sum:
    description: Add up the results of the parts
    stdin: none
    # The file reads {"n1":1,"n2":4,…}. With jq, this is: jq add
    run: |
      tr ',' '\n' < "$MUSTER_PARENTS" | awk -F: '{ sum += $2 } END { printf "%.0f\n", sum }' > "$MUSTER_RESULT"

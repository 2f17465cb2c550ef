# Two job types that tell people of failures. Both need curl. Give a worker this file beside its others, and choose one:
#
#   muster type set webhook config.url=https://chat.example.com/hooks/TOKEN
#   muster queue set on_failure=webhook
#
#   muster type set mail config.server=smtp://mail.example.com:587 config.from=muster@example.com config.to=ops@example.com
#   muster queue set on_failure=mail
#
# While curl runs, other users of the worker's machine can see the URL or the password among its arguments.
types:
  webhook:
    description: Post word of a failure to a URL, as JSON
    config:
      url: {type: string, required: true, sensitive: true, pattern: "https?://.+"}
    # The body is the payload, which comes on standard input. Its key "text" has the whole message.
    # A redirect, as to a login page, counts as a failure.
    run: [curl, --silent, --show-error, --fail, --location, --max-redirs, "0", --globoff, --header, "Content-Type: application/json", --data-binary, "@-", --url, "{{config.url}}"]
    policy: &keep-trying
      execution_timeout: 1m
      retry_limit: 10
      retry_backoff: 10s
      retry_backoff_max: 10m

  mail:
    description: Mail word of a failure
    config:
      server: {type: string, default: "smtp://localhost", pattern: "smtps?://.+"}
      from: {type: string, required: true, pattern: '[^\s,]+@[^\s,]+'}
      to: {type: string, required: true, pattern: '[^\s,]+@[^\s,]+(, ?[^\s,]+@[^\s,]+)*', help: "Addresses, with commas between them."}
      user: {type: string, default: "", help: "With a user, the server must offer TLS."}
      password: {type: string, default: "", sensitive: true}
    env:
      SERVER: "{{config.server}}"
      FROM: "{{config.from}}"
      TO: "{{config.to}}"
      LOGIN: "{{config.user}}"
      PASSWORD: "{{config.password}}"
      # The summary is always one line, so it cannot add a header.
      SUMMARY: "{{payload.summary}}"
      TEXT: "{{payload.text}}"
    stdin: none
    run: |
      set -ef
      set -- --url "$SERVER" --mail-from "$FROM"
      for address in $(printf %s "$TO" | tr , ' '); do set -- "$@" --mail-rcpt "$address"; done
      if [ -n "$LOGIN" ]; then set -- "$@" --user "$LOGIN:$PASSWORD" --ssl-reqd; fi
      {
        printf 'From: %s\nTo: %s\nSubject: Muster: %s\n' "$FROM" "$TO" "$SUMMARY"
        printf 'Date: %s\n' "$(LC_ALL=C date '+%a, %d %b %Y %T %z')"
        printf 'MIME-Version: 1.0\nContent-Type: text/plain; charset=utf-8\nContent-Transfer-Encoding: 8bit\n\n'
        printf '%s\n' "$TEXT" | fold -s -w 900
      } | curl --silent --show-error --crlf --upload-file - "$@"
    policy: *keep-trying

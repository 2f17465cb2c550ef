# yaml-language-server: $schema=jobs.schema.json
#
# Each entry under "types" makes a job type of a program. Try these with:
#
#   muster dev --jobs jobs.yaml --once
types:
  greet:
    description: Greet each name that the detector finds
    # Operators can change these on the pages, or with `muster type set greet config.greeting=hi`.
    config:
      greeting: {type: string, default: hello}
    # A detector prints a line for each piece of work. Without one, jobs come from `muster job submit`.
    detect:
      run: echo world
    # A string goes to the shell, and gets values through "env". A list runs with no shell: [gzip, "{{payload.line}}"]
    env:
      GREETING: "{{config.greeting}}"
      NAME: "{{payload.line}}"
    run: echo "$GREETING, $NAME"
    # Without this line, the program has the payload on its standard input, as JSON.
    stdin: none
    policy:
      detection_interval: 1h
      retry_limit: 3

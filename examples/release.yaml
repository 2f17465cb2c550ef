# The job types for release-pipeline.yaml:
#
#   muster dev --jobs examples/release.yaml
types:
  build:
    description: Stand in for a build, and name what it made
    env:
      OS: "{{payload.os}}"
    stdin: none
    run: |
      echo "building for $OS"
      printf '{"archive":"app-%s.tar"}' "$OS" > "$MUSTER_RESULT"
  publish:
    description: Stand in for an upload of both builds
    stdin: none
    run: [echo, publishing, "{{parents.linux.archive}}", and, "{{parents.darwin.archive}}"]

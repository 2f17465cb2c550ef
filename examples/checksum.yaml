# Finds files, and hashes each one as a job:
#
#   muster dev --jobs examples/checksum.yaml --once
#   muster dev --jobs examples/checksum.yaml --once --set dir=/etc/ssl
types:
  checksum:
    description: Hash every file under a folder
    config:
      dir:
        type: string
        default: ../docs
        help: The folder to look in. A relative one starts at this file.
    detect:
      glob: "{{config.dir}}/**/*"
    env:
      FILE: "{{payload.path}}"
    stdin: none
    run: |
      set -e
      echo "10 hashing" >> "$MUSTER_PROGRESS"
      # macOS has shasum in place of sha256sum.
      if command -v sha256sum > /dev/null; then
        sum=$(sha256sum < "$FILE")
      else
        sum=$(shasum -a 256 < "$FILE")
      fi
      echo "${sum%% *}  $FILE"
      printf '{"sha256":"%s"}' "${sum%% *}" > "$MUSTER_RESULT"
    policy:
      detection_interval: 1h

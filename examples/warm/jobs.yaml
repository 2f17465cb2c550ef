# Two warm programs. They need jq and Node.js. Try them with:
#
#   muster dev --jobs examples/warm/jobs.yaml --once
types:
  words:
    description: Count the words in a file
    warm: true
    run: [sh, words.sh]
    detect: {glob: "*.sh"}

# This one says itself which types it has.
programs:
  hashes:
    run: [node, hash.mjs]

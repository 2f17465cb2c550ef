# Two builds side by side, and then a step that reads their results:
#
#   muster pipeline submit examples/release-pipeline.yaml --wait
tenant: releases
steps:
  linux:
    type: build
    payload: {os: linux}
  darwin:
    type: build
    payload: {os: darwin}
  publish:
    type: publish
    needs: [linux, darwin]

# Run these with `go tool -modfile=tools/go.mod task NAME`, or with an installed task.
version: "3"

tasks:
  default:
    silent: true
    cmd: "{{.TASK_EXE}} --list"

  build:
    desc: Build bin/muster
    cmd: go build -o bin/ ./cmd/muster

  dist:
    desc: Write the archives of a release to dist/
    dir: tools
    cmd: go run ./dist {{.CLI_ARGS}}

  dev:
    desc: Run a whole Muster with the checksum example
    cmd: go run ./cmd/muster dev --jobs examples/checksum.yaml {{.CLI_ARGS}}

  test:
    desc: Run the tests, which need only Go
    cmd: go test ./... {{.CLI_ARGS}}

  test:race:
    desc: Run the tests under the race detector, with smaller loads
    cmd: go test -race -short ./...

  test:nats:
    desc: Try what the docs show with the nats CLI, which must be on PATH
    cmd: go test -tags natscli -count=1 -run NATSCLI ./cmd/muster

  test:browser:
    desc: Try the pages in headless Chromium, which must be on PATH; -- -screenshots DIR saves a picture of each
    cmd: go test -tags browser -count=1 ./test/browser {{.CLI_ARGS}}

  test:containers:
    desc: Run jobs, and the Containerfile, under Podman; needs podman, runc and a static busybox on PATH
    cmd: go test -tags programs -count=1 -run Container ./cmd/muster ./test/release

  test:hooks:
    desc: Run the examples of on_failure against a web server and a mail server of the test's own; needs curl
    cmd: go test -tags programs -count=1 -run HookExamples ./cmd/muster

  test:install:
    desc: Install from an archive, and what is committed from a git URL; needs git, tar and bash
    cmd: go test -tags programs -count=1 -run Install ./test/release

  test:python:
    desc: Lint, type-check and test the Python package, and run the warm examples; needs micromamba, git, jq and node on PATH
    cmd: .ci/python {{.CLI_ARGS}}

  test:torch:
    desc: Run the example of an all-reduce on two workers, with torchrun from PATH
    cmd: go test -tags programs -count=1 -run Torchrun ./cmd/muster

  test:jupyter:
    desc: Start jupyter-notebook, which must be on PATH, from its template
    cmd: go test -tags programs -count=1 -run JupyterNotebook ./cmd/muster

  test:jupyterlab:
    desc: Start jupyter-lab, which must be on PATH, from its template
    cmd: go test -tags programs -count=1 -run JupyterLab ./cmd/muster

  test:node:
    desc: Check the JavaScript worker, and copies that are broken on purpose; needs node and npm on PATH
    cmd: go test -tags programs -count=1 -parallel 16 -run Node ./cmd/muster/internal/conformance

  test:seaweedfs:
    desc: Maintain real SeaweedFS clusters, with weed from PATH
    cmd: go test -tags programs -count=1 -v -parallel 4 -timeout 20m ./plugins/seaweedfs

  test:iceberg:
    desc: Maintain real Iceberg tables; the first build takes some minutes
    dir: plugins/iceberg
    cmd: go test ./...

  test:pyiceberg:
    desc: Maintain tables that PyIceberg writes and reads; needs weed for S3, and a python3 with pyiceberg, pyarrow and sqlalchemy
    dir: plugins/iceberg
    cmd: go test -tags programs -count=1 -run PyIceberg .

  test:alerts:
    desc: Check the example alert rules with promtool, which must be on PATH
    cmds:
      - promtool check rules examples/prometheus/alerts.yaml
      - promtool test rules examples/prometheus/alerts_test.yaml

  fuzz:
    desc: Run every fuzz target for two minutes (or add TIME=10s)
    cmd: |
      for dir in $(go list -f '{{`{{.Dir}}`}}' ./...) plugins/iceberg; do
        for target in $(go test -C "$dir" -list '^Fuzz' | grep '^Fuzz' || true); do
          go test -C "$dir" -run '^$' -fuzz "^$target\$" -fuzztime {{.TIME | default "2m"}} || exit 1
        done
      done

  chaos:
    desc: Run the long fault test on one and three replicas, on Linux, with git (add -- -seed N for another schedule)
    cmd: go test -tags chaos -count=1 -v -timeout 3h ./test/chaos -faults 500 -jobs 200000 -damages 300 -release1 2c3b15c {{.CLI_ARGS}}

  chaos:short:
    desc: Run each kind of fault once or twice
    cmd: go test -tags chaos -count=1 -timeout 15m ./test/chaos

  takeover:
    desc: Measure how long a takeover takes, at the default timeouts
    cmd: go test -tags chaos -run '^$' -bench Takeover -benchtime 5x -timeout 30m ./test/chaos

  bench:
    desc: Measure Muster beside Graphile Worker, River, BullMQ, Asynq, plain JetStream and Celery; needs PostgreSQL, Redis, Node, strace, and Debian's python3-celery and python3-redis
    deps: [build]
    dir: bench
    cmds:
      - npm ci --prefix node --ignore-scripts --no-audit --no-fund
      - go run . {{.CLI_ARGS}}

  bench:growth:
    desc: Measure large backlogs, many tenants and workers, three replicas and steady load, on Linux
    cmd: go test -run '^$' -bench . -benchtime 1x -timeout 1h ./test/growth {{.CLI_ARGS}}

  bench:core:
    desc: Measure the core alone, and the longest step of each kind of bulk work with 1,000,000 jobs
    cmd: go test -run '^$' -bench . -benchtime 1x -timeout 30m ./scheduler/internal/core {{.CLI_ARGS}}

  lint:
    desc: Check types, style and formatting
    deps: [{task: tool, vars: {PACKAGE: github.com/golangci/golangci-lint/v2/cmd/golangci-lint}}]
    cmds:
      - go vet -tags browser,chaos,natscli,programs,store ./...
      - bin/golangci-lint run
      - cd bench && go vet ./... && ../bin/golangci-lint run
      - cd tools && go vet ./... && ../bin/golangci-lint run
      - cd plugins/iceberg && go vet ./... && ../../bin/golangci-lint run

  proto:
    desc: Check the .proto files, and generate their Go
    deps: [{task: tool, vars: {PACKAGE: github.com/bufbuild/buf/cmd/buf google.golang.org/protobuf/cmd/protoc-gen-go}}]
    dir: proto
    cmds:
      - ../bin/buf format -w
      - ../bin/buf lint
      - ../bin/buf generate

  reference:
    desc: Write docs/reference.md from the code
    cmd: go test ./cmd/muster -run Reference -update

  compatible:
    desc: Check that the protobuf contract and the Go API keep what the last release had
    deps: [{task: tool, vars: {PACKAGE: github.com/bufbuild/buf/cmd/buf golang.org/x/exp/cmd/apidiff}}]
    cmd: .ci/compatible

  store:
    desc: Add a data directory in the present format to those that every later release must open
    cmd: go test -tags store -count=1 -run StoreThisFormat ./test/release

  tool:
    internal: true
    dir: tools
    cmd: go build -o ../bin/ {{.PACKAGE}}

version: "2"
run:
  build-tags: [browser, chaos, natscli, programs, store]
linters:
  default: standard
  enable: [bodyclose, containedctx, copyloopvar, depguard, errorlint, gochecknoinits, gocritic, misspell, nilerr, noctx, nolintlint, revive, unconvert, unparam, usetesting]
  settings:
    # Imports point one way: from cmd to the libraries, from scheduler and kv to client, from those to internal,
    # and from all to the contract, which is subjects, proto and kv/buckets.
    depguard:
      rules:
        contract:
          files: ["${base-path}/subjects/**", "${base-path}/proto/**", "!$test"]
          deny:
            - {pkg: github.com/muster/muster, desc: the contract is below everything}
        buckets:
          files: ["${base-path}/kv/buckets/**", "!$test"]
          list-mode: strict
          allow: [$gostd, github.com/muster/muster/subjects]
        libraries:
          files: ["${base-path}/client/**", "${base-path}/worker/**", "${base-path}/kv/**", "${base-path}/plugins/**", "!$test"]
          deny:
            - {pkg: github.com/muster/muster/scheduler, desc: users must not have to build the server}
            - {pkg: github.com/muster/muster/internal/storage, desc: users must not have to build the server}
            - {pkg: github.com/nats-io/nats-server, desc: users must not have to build the server}
        client:
          files: ["${base-path}/client/**", "!$test"]
          deny:
            - {pkg: github.com/muster/muster/worker, desc: client and worker stand apart}
            - {pkg: github.com/muster/muster/plugins, desc: client and worker stand apart}
        worker:
          files: ["${base-path}/worker/**", "!$test"]
          deny:
            - {pkg: github.com/muster/muster/client, desc: client and worker stand apart}
            - {pkg: github.com/muster/muster/kv$, desc: client and worker stand apart}
            - {pkg: github.com/muster/muster/plugins, desc: client and worker stand apart}
        kv:
          files: ["${base-path}/kv/**", "!$test"]
          deny:
            - {pkg: github.com/muster/muster/worker, desc: kv only reads}
            - {pkg: github.com/muster/muster/plugins, desc: kv only reads}
        plugins:
          files: ["${base-path}/plugins/**", "!$test"]
          deny:
            - {pkg: github.com/muster/muster/internal, desc: plugins use only what users can}
        scheduler:
          files: ["${base-path}/scheduler/**", "!$test"]
          deny:
            - {pkg: github.com/muster/muster/worker, desc: an admin knows workers only by their messages}
            - {pkg: github.com/muster/muster/plugins, desc: an admin knows workers only by their messages}
        core:
          files: ["${base-path}/scheduler/internal/core/**", "!$test"]
          deny:
            - {pkg: os, desc: the core has no I/O and no goroutines}
            - {pkg: net, desc: the core has no I/O and no goroutines}
            - {pkg: sync, desc: the core has no I/O and no goroutines}
            - {pkg: context, desc: the core has no I/O and no goroutines}
            - {pkg: github.com/nats-io, desc: the core has no I/O and no goroutines}
            - {pkg: github.com/muster/muster/internal/storage, desc: the core has no I/O and no goroutines}
            - {pkg: github.com/muster/muster/internal/link, desc: the core has no I/O and no goroutines}
            - {pkg: github.com/muster/muster/client, desc: the core has no I/O and no goroutines}
            - {pkg: github.com/muster/muster/kv, desc: the core has no I/O and no goroutines}
        placement:
          files: ["${base-path}/scheduler/internal/core/placement/**", "!$test"]
          deny:
            - {pkg: github.com/muster/muster/scheduler/internal/core/line, desc: placement does not know who waits}
            - {pkg: github.com/muster/muster/scheduler/internal/core/jobs, desc: placement does not know who waits}
        shared:
          files: ["${base-path}/internal/**", "!${base-path}/internal/expect/**", "!${base-path}/internal/testproc/**", "!$test"]
          deny:
            - {pkg: github.com/muster/muster/client, desc: internal is below the libraries}
            - {pkg: github.com/muster/muster/worker, desc: internal is below the libraries}
            - {pkg: github.com/muster/muster/scheduler, desc: internal is below the libraries}
            - {pkg: github.com/muster/muster/kv$, desc: internal is below the libraries}
            - {pkg: github.com/muster/muster/plugins, desc: internal is below the libraries}
            - {pkg: github.com/muster/muster/mustertest, desc: internal is below the libraries}
            - {pkg: github.com/muster/muster/cmd, desc: internal is below the libraries}
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: error-return
        - name: error-strings
        - name: indent-error-flow
        - name: receiver-naming
        - name: unused-parameter
        - name: var-naming
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0

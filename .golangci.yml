version: "2"
run:
  build-tags: [browser, chaos, natscli, programs]
linters:
  default: standard
  enable: [bodyclose, containedctx, copyloopvar, errorlint, gochecknoinits, gocritic, misspell, nilerr, noctx, nolintlint, revive, unconvert, unparam, usetesting]
  settings:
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

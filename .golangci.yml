version: "2"

run:
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - durationcheck
    - errorlint
    - forbidigo
    - nolintlint
    - revive
    - unconvert
  settings:
    forbidigo:
      forbid:
        - pattern: ^any$
          msg: use a real type
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: exported
          arguments: [disable-stuttering-check]
        - name: package-comments
        - name: use-any # so that interface{} is no way round the ban on any
  exclusions:
    rules:
      - linters: [forbidigo] # as the constraint of a type parameter, any loses no type
        source: '\[(\w+( \S+)?, )*\w+ any[],]'

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

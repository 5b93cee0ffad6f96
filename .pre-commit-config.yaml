# The linters of `make lint`, from the project's own environment, so that a commit and CI use the same versions.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and import-linter
        entry: make lint
        language: system
        pass_filenames: false
        files: \.py$|^pyproject\.toml$

# The hooks use the tools in .venv (`make install-dev`), so their versions are those of CI.
repos:
  - repo: local
    hooks:
      - id: tidy
        name: ruff
        entry: make --silent tidy
        language: system
        types_or: [python, pyi, jupyter]
        pass_filenames: false
      - id: check
        name: make check
        entry: make --silent check
        language: system
        pass_filenames: false
        stages: [pre-push]
default_install_hook_types: [pre-commit, pre-push]
default_stages: [pre-commit]

name: test

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: requirements.lock
      - run: make lint test site PYTHON=python
      - name: Test the workflow with the least allowed Snakemake
        if: matrix.python == '3.11'
        run: |
          .venv/bin/pip install "snakemake==9.12.0"
          .venv/bin/pytest --numprocesses 2 tests/suite/test_{rules,user_code,workflow,faults}.py

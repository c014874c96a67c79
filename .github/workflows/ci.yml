name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: pip install -e ".[test]"
      # Tests that need the public data skip, as HDTEST_DATA is not set.
      - run: pytest

  check:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: pip install -e ".[dev]"
      - run: ruff check
      - run: ruff format --check
      - run: mypy
      - name: Build the docs and run the tutorials
        run: sphinx-build -W docs docs/_build
      - name: Run the wheel, built from the sdist, outside the checkout
        run: |
          python -m build
          cd "$RUNNER_TEMP"
          python -m venv fresh
          fresh/bin/pip install "$GITHUB_WORKSPACE"/dist/*.whl
          fresh/bin/hdtest compare simulated_cohort --groupby condition --sample-key donor --split-by cell_type
          fresh/bin/python - <<'PYTHON'
          import scanpy_hdtest as hd

          adata = hd.datasets.pbmc68k()
          hd.tl.mean_test(adata, "bulk_labels", reference="rest")
          assert len(hd.pl.results(adata).get_yticklabels()) == 10
          PYTHON

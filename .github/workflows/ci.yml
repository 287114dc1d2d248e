name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        # The oldest Python that xkrige supports, and the newest release.
        python: ["3.11", "3.x"]
    steps:
      - uses: actions/checkout@v4
        with:
          # The check installs the package from this clone, which a shallow one does not allow.
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: .ci/run

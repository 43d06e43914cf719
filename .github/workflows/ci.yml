name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash .ci/run

  packages:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: cargo package --locked
      - run: pip install . && python -c 'import bethe; assert bethe.solve("spin-glass:50x50,sigma=5").converged'

  cross-check:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: macos-latest, backend: metal }
          - { os: windows-latest, backend: dx12 }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      BETHE_TEST_BACKENDS: ${{ matrix.backend }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - run: cargo run --release --locked -- devices
      - run: cargo run --release --locked -- check spin-glass:20x20x20,sigma=2 --device ${{ matrix.backend }}
      - run: "cargo test --release --locked --lib gpu::"

# A tag such as v0.2.0 builds wheels and binaries, tries each on its own system, and drafts a release that has them all.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          # The binary needs the glibc of the system that built it, so these are the oldest there are.
          - { os: ubuntu-22.04, name: linux-x86_64 }
          - { os: ubuntu-22.04-arm, name: linux-aarch64 }
          - { os: macos-latest, name: macos-arm64 }
          - { os: windows-latest, name: windows-x86_64 }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: rustup update stable --no-self-update
      - name: Build the binary
        env:
          ARCHIVE: bethe-${{ matrix.name }}
        run: |
          cargo build --release --locked --bin bethe
          mkdir -p dist "$ARCHIVE"
          binary=target/release/bethe
          [ "$RUNNER_OS" != Windows ] || binary+=.exe
          cp "$binary" README.md LICENSE-* "$ARCHIVE"
          "$ARCHIVE/bethe" check spin-glass:10x10x10,sigma=2 --device cpu
          if [ "$RUNNER_OS" = Windows ]; then
            7z a "dist/$ARCHIVE.zip" "$ARCHIVE"
          else
            tar -czf "dist/$ARCHIVE.tar.gz" "$ARCHIVE"
          fi
      - name: Build the wheel
        uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist --target-dir ${{ runner.temp }}/wheel
          manylinux: "2_28"
      - name: Try the wheel
        run: |
          pip install dist/*.whl
          bethe solve spin-glass:50x50,sigma=5
          python -c 'import bethe; assert bethe.solve("spin-glass:50x50,sigma=5").converged'
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.name }}
          path: dist

  publish:
    if: github.ref_type == 'tag'
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes dist/*

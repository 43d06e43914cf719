# shellcheck shell=bash
# What the scripts in this folder share.
set -euo pipefail
cd "$(dirname "$0")/../.."
target="${CARGO_TARGET_DIR:-$PWD/target}"
export XDG_RUNTIME_DIR="${XDG_RUNTIME_DIR:-/nonexistent}"

# Fails unless the command in $1 exists, and names the Debian packages in $2.
need() {
    command -v "$1" >/dev/null || { echo "Please install these packages first: $2" >&2; exit 1; }
}

# The library's tests, built as tests/run builds them, so that nothing is compiled twice.
library_tests() {
    PYO3_BUILD_EXTENSION_MODULE=1 cargo test --release --locked --workspace --tests ${BETHE_TEST_MPI:+--features mpi} -- "$@"
}

# Runs `check` with the command in $@ on models that reach every kernel family but the ascent, and both wirings.
check_every_family() {
    local model
    for model in spin-glass:12x12x12,sigma=2 spin-glass:8x8x8,sigma=1,states=3,periodic spin-glass:12x12,sigma=1,states=12 \
        potts:20x20,states=32,coupling=1,field=0.5 sensors:sigma=0.05,reach=0.3,count=12,steps=5 \
        quantum-ising:8x8,hx=1.05,hz=0.5,coupling=1; do
        "$@" "$model"
    done
}

# Runs the cargo command in $2 and on for the target in $1. If rustup cannot add that target, the standard library is
# built from its source: that of the component rust-src, or else the folder `library` that RUST_SOURCE names.
cargo_for() {
    local triple="$1" command="$2" own_library=()
    shift 2
    if ! rustup target add "$triple" 2>/dev/null; then
        own_library=(-Zbuild-std)
        export RUSTC_BOOTSTRAP=1
        [ -z "${RUST_SOURCE:-}" ] || export __CARGO_TESTS_ONLY_SRC_ROOT="$RUST_SOURCE"
    fi
    cargo "$command" --locked --profile quick --target "$triple" "${own_library[@]}" "$@"
}

"""Whole processes, in turn with an earlier build: `python3 benches/against_release.py EARLIER [CURRENT]`."""

import json
import subprocess
import sys
import time

from environment import ROOT

ROUNDS = 3
RUNS = [
    "spin-glass:256x256x256,sigma=1 --max-iter 1",
    "spin-glass:256x256x256,sigma=1",
    "spin-glass:128x128x128,sigma=1 --max-iter 1 --device vulkan",
    "spin-glass:128x128x128,sigma=5",
    "ising:64x64x64,coupling=0.2027,field=0.0001,periodic",
]


def timed(program: str, arguments: str) -> tuple[float, float]:
    """The seconds that the process takes, and its free energy."""
    started = time.perf_counter()
    ran = subprocess.run([program, "solve", *arguments.split(), "--json"], capture_output=True, check=False)
    if not ran.stdout:
        sys.exit(ran.stderr.decode())
    return time.perf_counter() - started, json.loads(ran.stdout)["free_energy"]


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    programs = [*sys.argv[1:], str(ROOT / "target/release/bethe")][:2]
    for arguments in RUNS:
        rounds = [[timed(program, arguments) for program in programs] for _ in range(ROUNDS)]
        (before, old), (after, new) = (min(runs) for runs in zip(*rounds, strict=True))
        print(f"{arguments}\n  {before:.2f} s, then {after:.2f} s: speed-up {before / after:.1f}", end="")
        print(f"; the free energy moves by {(new - old) / abs(old):+.0e} of itself", flush=True)


if __name__ == "__main__":
    main()

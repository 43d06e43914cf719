"""One lattice on 1, 2 and 4 ranks of one thread, and what crosses their borders: `python3 benches/ranks.py [PROGRAM]`.

It needs a build with the feature mpi, Open MPI and GNU time.
"""

import json
import subprocess
import sys
import tempfile
import time
from typing import Any

from environment import ROOT

LARGE = "edwards-anderson:256x256x256,coupling=0.3,field=0.5"
SIDE = 32
SMALL = f"edwards-anderson:{SIDE}x{SIDE}x{SIDE},coupling=1,field=0.5,periodic"
SHORT, LONG = 20, 60
ROUNDS = 2


def solved(ranks: int, arguments: str) -> dict[str, Any]:
    """The figures, with the whole job's seconds and the largest rank's peak megabytes."""
    program = [*sys.argv[1:], str(ROOT / "target/release/bethe")][0]
    with tempfile.NamedTemporaryFile("r") as report:
        timer = ["time", "--quiet", "--format", "%M", "--append", "--output", report.name]
        launcher = ["mpirun", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]
        command = [*launcher, *timer, program, "solve", *arguments.split(), "--threads", "1", "--json"]
        started = time.perf_counter()
        ran = subprocess.run(command, capture_output=True, check=False)
        seconds = time.perf_counter() - started
        peaks = [int(line) for line in report]
    return {**json.loads(ran.stdout), "seconds": seconds, "megabytes": max(peaks, default=0) * 1.024e-3}


def main() -> None:
    rounds = [[solved(ranks, LARGE) for ranks in (1, 2, 4)] for _ in range(ROUNDS)]
    best = [min(runs, key=lambda run: run["seconds"]) for runs in zip(*rounds, strict=True)]
    for run in best:
        print(f"{run.get('ranks', 1)} ranks: {run['iterations']} sweeps in {run['seconds']:.1f} s", end="")
        print(f" (speed-up {best[0]['seconds'] / run['seconds']:.2f}), {run['megabytes']:.0f} MB", end="")
        print(f" ({run['megabytes'] / best[0]['megabytes']:.2f} of one rank's)", flush=True)
    for device in "cpu", "gpu":
        for solver in "auto", "badmm", "bp":
            short, long = (
                solved(3, f"{SMALL} --device {device} --solver {solver} --max-iter {n}") for n in (SHORT, LONG)
            )
            messages, size = ((long[key] - short[key]) / (LONG - SHORT) for key in ("border_messages", "border_bytes"))
            print(f"{solver} on {device}: {messages:.1f} messages an iteration, {size / SIDE**2:.1f} bytes a site")


if __name__ == "__main__":
    main()

"""The stereo example on one core, beside PGMax: `python3 benches/images.py`.

It needs Linux, GNU time and a build of the command. It makes a virtual environment under target/, and installs
PGMax and this checkout there.
"""

import contextlib
import json
import os
import runpy
import subprocess
import tempfile
from typing import Any

from against_pgmax import PACKAGES, pgmax_runner
from environment import COMMAND, ROOT, best_seconds, run_with

SHORT, LONG = 10, 50
# PGMax lists every entry of every table, so the whole image would not fit.
CORNER = 60


def solved(arguments: str) -> dict[str, Any]:
    """The figures of the quicker of two runs, with the whole process's seconds and peak megabytes."""
    runs = []
    for _ in range(2):
        timer = ["time", "--quiet", "--format", "%e %M"]
        ran = subprocess.run([*timer, COMMAND, "solve", *arguments.split(), "--json"], capture_output=True, check=False)
        seconds, kibibytes = map(float, ran.stderr.split()[-2:])
        runs.append({**json.loads(ran.stdout), "seconds": seconds, "megabytes": kibibytes * 1.024e-3})
    return min(runs, key=lambda run: run["seconds"])


def main() -> None:
    import bethe

    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    example = runpy.run_path(str(ROOT / "python/examples/stereo.py"))
    left, right, _ = example["photographs"]()
    unary, table = example["misfits"](left, right), example["PRIOR"]._table(example["SHIFTS"])
    model = bethe.Model.grid(unary, table)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        model.save("plain.npz")
        model.with_weights(example["edge_weights"](left, model.edges)).save("weighted.npz")
        for name in "plain.npz", "weighted.npz":
            print(name, "{status} after {iterations}: {seconds} s, {megabytes:.0f} MB".format(**solved(name)))
        short, long = (solved(f"plain.npz --solver relaxed-bp --max-iter {sweeps}") for sweeps in (SHORT, LONG))
        seconds = (long["solve_seconds"] - short["solve_seconds"]) / (LONG - SHORT)
        print(f"bethe: {1e9 * seconds / model.factors:.0f} ns an edge in a full sweep")
    corner = unary[:CORNER, :CORNER]
    edges = bethe.Model.grid(corner, table).edges
    iterate = pgmax_runner({"unary": corner.reshape(CORNER**2, -1), "edges": edges, "pairwise": table})
    seconds = (best_seconds(lambda: iterate(LONG)) - best_seconds(lambda: iterate(SHORT))) / (LONG - SHORT)
    print(f"PGMax: {1e9 * seconds / len(edges):.0f} ns an edge in an iteration")


if __name__ == "__main__":
    run_with("pgmax", [*PACKAGES, "matplotlib", "scikit-image"], main)

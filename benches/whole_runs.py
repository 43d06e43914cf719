"""Whole processes, beside the speed of this machine's memory: `python3 benches/whole_runs.py [OTHER]`.

OTHER is another build of the command. If it is given, the two take turns, and their times are compared. It needs NumPy.
"""

import os
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from pathlib import Path

import numpy as np
import workloads
from environment import COMMAND, Process, best_seconds, in_another_process, measured

ROUNDS = 2
COPIED_BYTES = 1 << 29
RUNS = [
    "spin-glass:64x64x64,sigma=1,states=3",
    "spin-glass:40x40x40,sigma=1,states=5 --solver badmm --max-iter 200",
    "spin-glass:40x40x40,sigma=1,states=3 --device vulkan",
    "volume.npz",
    "diagonals.npz",
    "clauses.cnf",
    "quantum-ising:40x40x40,hx=3,coupling=1,hz=0.1,periodic",
    "edwards-anderson:256x256x256,coupling=0.3,field=0.5,periodic",
    "spin-glass:256x256x256,sigma=1",
]
# The length of a strong glass's tail is a matter of chance.
GLASSES = [f"spin-glass:128x128x128,sigma=5,seed={seed}" for seed in range(1, 6)]


def write_models() -> None:
    workloads.segmentation(Path("volume.npz"), 100, with_diagonals=False)
    workloads.segmentation(Path("diagonals.npz"), 50, with_diagonals=True)
    workloads.three_sat(Path("clauses.cnf"), 20_000, 3.5)


def seconds_to_copy_a_byte() -> float:
    """With a thread for each core, between arrays that no cache can hold."""
    threads = os.cpu_count() or 1
    sources, targets = np.ones((2, threads, COPIED_BYTES // threads), np.uint8)
    with ThreadPoolExecutor(threads) as pool:
        return best_seconds(lambda: list(pool.map(np.copyto, targets, sources)), 5) / COPIED_BYTES


def report(programs: list[str], arguments: str, seconds_for_a_byte: float) -> list[Process]:
    """Prints and returns the quickest run of each program."""
    commands = [[program, "solve", *arguments.split(), "--json"] for program in programs]
    rounds = [[measured(command) for command in commands] for _ in range(ROUNDS)]
    own, *others = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
    copies = own.seconds / (own.peak_bytes * seconds_for_a_byte)
    print(f"{arguments}\n  {own.printed['status']} after {own.printed['iterations']}: {own.seconds:.2f} s", end="")
    print(f", {own.peak_bytes / 1e6:.0f} MB, as long as {copies:.0f} copies of that memory", flush=True)
    for other in others:
        change = (own.printed["log_z"] - other.printed["log_z"]) / abs(other.printed["log_z"])
        print(f"  the other build: {other.seconds:.2f} s, a speed-up of {other.seconds / own.seconds:.2f}", end="")
        print(f"; our ln Z differs by {change:+.0e} of itself", flush=True)
    return [own, *others]


def main() -> None:
    programs = [str(Path(program).resolve()) for program in [COMMAND, *sys.argv[1:]]]
    seconds_for_a_byte = in_another_process(seconds_to_copy_a_byte)
    print(f"A plain copy reads and writes {2e-9 / seconds_for_a_byte:.0f} GB a second.")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        in_another_process(write_models)
        for arguments in RUNS:
            report(programs, arguments, seconds_for_a_byte)
    glasses = [report(programs, glass, seconds_for_a_byte) for glass in GLASSES]
    for program, runs in zip(programs, zip(*glasses, strict=True), strict=True):
        mean = statistics.geometric_mean(run.seconds for run in runs)
        print(f"{program}: the glasses' geometric mean is {mean:.2f} s")


if __name__ == "__main__":
    main()

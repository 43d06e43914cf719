"""Whole processes, in turn with an earlier build: `python3 benches/against_release.py EARLIER [CURRENT]`.

It needs NumPy.
"""

import statistics
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import workloads
from environment import COMMAND, in_another_process, measured

ROUNDS = 2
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


def speed_up(programs: list[str], arguments: str) -> float:
    commands = [[program, "solve", *arguments.split(), "--json"] for program in programs]
    rounds = [[measured(command) for command in commands] for _ in range(ROUNDS)]
    old, new = (min((runs[turn] for runs in rounds), key=lambda run: run.seconds) for turn in (0, 1))
    change = (new.printed["log_z"] - old.printed["log_z"]) / abs(old.printed["log_z"])
    print(arguments)
    print(f"  {old.seconds:.2f} s, then {new.seconds:.2f} s: speed-up {old.seconds / new.seconds:.1f}", end="")
    print(f"; {new.peak_bytes / 1e6:.0f} MB; ln Z moves by {change:+.0e} of itself", flush=True)
    return old.seconds / new.seconds


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    programs = [str(Path(program).resolve()) for program in [*sys.argv[1:], COMMAND][:2]]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        in_another_process(write_models)
        for arguments in RUNS:
            speed_up(programs, arguments)
    mean = statistics.geometric_mean(speed_up(programs, glass) for glass in GLASSES)
    print(f"geometric mean of the glasses' speed-ups: {mean:.1f}")


if __name__ == "__main__":
    main()

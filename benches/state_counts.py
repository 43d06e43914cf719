"""The time and the bytes of an edge against the number of states, beside PGMax.

    python3 benches/state_counts.py [PICTURE]

It makes a virtual environment under target/, and runs target/release/bethe.
"""

import json
import math
import sys
import tempfile
from functools import partial
from pathlib import Path

from against_pgmax import PACKAGES, pgmax_runner
from environment import COMMAND, best_seconds, in_another_process, measured, run_with

STATES = [*range(2, 19), 20, 23, 24, 25, 31, 32, 33, 48, 49, 64, 65, 96, 97, 127, 128]
PEER_STATES = [2, 3, 4, 6, 8, 16, 32, 64, 128]
TABLES = ["a table for each edge", "one shared table", "a Potts table"]
# Every model is a square lattice that holds about this many numbers, so that none fits in a core's cache.
NUMBERS = 8e6
PEER_EDGES = 100_000
SHORT, LONG = 10, 110
ROUNDS = 3

Curve = dict[int, tuple[float, float]]


def write_model(path: Path, states: int, tables: str, most_edges: float = NUMBERS) -> int:
    """Returns the number of edges."""
    import numpy as np

    random = np.random.default_rng(states)
    edges = min(most_edges, NUMBERS / (3 * states + (states**2 if tables == TABLES[0] else 0)))
    side = 2 * math.isqrt(int(edges / 8))
    shape = (2 * side**2, states, states) if tables == TABLES[0] else (states, states)
    pairwise = 1 - np.eye(states) if tables == TABLES[2] else random.normal(size=shape)
    unary = random.normal(size=(side**2, states))
    np.savez(path, format_version=2, unary=unary, lattice=[side, side, 1, 1], pairwise=pairwise)
    return 2 * side**2


def ours(path: Path, states: int, tables: str) -> tuple[float, float]:
    """The ns that an edge takes in a full sweep, and its share of the process's peak bytes."""
    edges = in_another_process(partial(write_model, path, states, tables))
    command = [COMMAND, "solve", str(path), "--json", "--device", "cpu", "--solver", "relaxed-bp", "--tol", "1e-300"]
    runs = [[measured([*command, "--max-iter", str(count)]) for count in (SHORT, LONG)] for _ in range(ROUNDS)]
    short, long = (min(run.printed["solve_seconds"] for run in same) for same in zip(*runs, strict=True))
    return 1e9 * (long - short) / (LONG - SHORT) / edges, runs[0][1].peak_bytes / edges


def time_pgmax(path: str) -> None:
    """Prints the seconds of an iteration."""
    import numpy as np

    arrays = dict(np.load(path))
    sites = np.arange(len(arrays["unary"])).reshape(arrays["lattice"][:2])
    arrays["edges"] = np.concatenate([np.stack([sites, np.roll(sites, 1, axis)], -1).reshape(-1, 2) for axis in (0, 1)])
    run = pgmax_runner(arrays)
    short, long = (best_seconds(partial(run, count)) for count in (2, 12))
    print(json.dumps((long - short) / 10))


def theirs(path: Path, states: int) -> tuple[float, float]:
    edges = in_another_process(partial(write_model, path, states, TABLES[0], PEER_EDGES))
    process = measured([sys.executable, __file__, "--pgmax", str(path)])
    return 1e9 * process.printed / edges, process.peak_bytes / edges


def report(name: str, curve: Curve) -> None:
    times = {states: time for states, (time, _) in curve.items()}
    print(name, *(f"{states}: {time:.1f} ns, {size:.0f} B" for states, (time, size) in curve.items()), sep="\n  ")
    step, after = max((times[own + 1] / times[own], own) for own in times if own > 2 and own + 1 in times)
    gain, padded = max((times[own] / times[more], own) for own in times for more in times if more > own)
    print(f"  one more state takes at most {step:.2f} times as long, after {after}")
    print(f"  more states are at best {gain:.2f} times as fast, after {padded}", flush=True)


def plot(curves: dict[str, Curve], picture: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    labels = ["ns for an edge and iteration", "peak bytes for an edge, whole process"]
    for column, (axes, label) in enumerate(zip(figure.subplots(1, 2), labels, strict=True)):
        for name, curve in curves.items():
            axes.loglog(list(curve), [point[column] for point in curve.values()], ".-", label=name)
        axes.set_xticks(PEER_STATES, map(str, PEER_STATES))
        axes.set_xticks([], minor=True)
        axes.set(xlabel="states", ylabel=label)
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.savefig(picture, dpi=100)


def main() -> None:
    if sys.argv[1:2] == ["--pgmax"]:
        time_pgmax(sys.argv[2])
        return
    curves = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.npz"
        for tables in TABLES:
            curves[f"bethe, {tables}"] = {states: ours(path, states, tables) for states in STATES}
            report(tables, curves[f"bethe, {tables}"])
        curves[f"PGMax, {TABLES[0]}"] = {states: theirs(path, states) for states in PEER_STATES}
        report("PGMax", curves[f"PGMax, {TABLES[0]}"])
    plot(curves, sys.argv[1] if len(sys.argv) > 1 else "state_counts.png")


if __name__ == "__main__":
    run_with("pgmax", [*PACKAGES, "matplotlib"], main)

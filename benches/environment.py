"""What the benchmarks against peers share."""

import os
import subprocess
import sys
import time
import venv
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def run_with(name: str, packages: list[str], main: Callable[[], None]) -> None:
    """Runs `main` in a virtual environment under target/, which gets these packages and this checkout."""
    folder = ROOT / "target" / name
    if Path(sys.prefix) == folder:
        main()
        return
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *packages, ROOT], check=True)
    subprocess.run([python, *sys.argv], check=True)

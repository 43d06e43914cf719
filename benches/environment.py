"""What the benchmarks against peers share."""

import json
import os
import subprocess
import sys
import time
import venv
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
COMMAND = os.environ.get("BETHE", str(ROOT / "target/release/bethe"))


class Process(NamedTuple):
    seconds: float
    peak_bytes: int
    printed: Any


def measured(command: list[str]) -> Process:
    """Runs a command that prints JSON."""
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        printed = process.stdout.read() if process.stdout else b""
        usage = os.wait4(process.pid, 0)[2]
    if not printed:
        sys.exit(f"{' '.join(command)} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return Process(time.perf_counter() - started, unit * usage.ru_maxrss, json.loads(printed))


def in_another_process(work: Callable[[], Any]) -> Any:
    """A child starts with its parent's peak memory, so a process that measures others must stay small."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(work).result()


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

"""Runs the examples, and every `sh` and `python` block in the docs. Rust blocks are doctests.

A block marked `sh slow` takes minutes or needs outside data, and is left out.
"""

import csv
import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def folder(tmp_path):
    for name in ["tests/samples", "examples/data", "python/examples"]:
        shutil.copytree(ROOT / name, tmp_path / name)
    return tmp_path


def run(command, folder):
    ran = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def blocks(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_shell_snippets(page, folder):
    # The binaries are built already, and are on the path.
    script = re.sub(r"cargo run --release --example (\w+)( --)?", r"\1", blocks(page, "sh"))
    script = script.replace("cargo run --release --", "bethe")
    run(["bash", "-euo", "pipefail", "-c", script], folder)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_snippets(page, folder):
    run([sys.executable, "-W", "error::RuntimeWarning", "-c", blocks(page, "python")], folder)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^):#]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_localise_finds_the_sensors_however_the_files_were_saved(folder):
    command = ["localise", "examples/data/anchors.csv", "examples/data/distances.csv", "0.5"]
    clean = run(command, folder)
    truth = [(8, 6), (20, 5), (31, 9), (12, 16), (23, 15), (34, 22), (7, 25), (21, 26)]
    found = [(float(row["x"]), float(row["y"])) for row in csv.DictReader(clean.splitlines())]
    assert max(map(math.dist, found, truth)) < 1.5
    path = folder / command[2]
    saved = "Survey;;\n\n" + path.read_text().replace(",", ";").replace(".", ",")
    path.write_text(saved, encoding="utf-16", newline="\r\n")
    assert run(command, folder) == clean

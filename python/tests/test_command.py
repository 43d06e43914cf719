import json
import signal
import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "bethe"]


def test_the_packages_command_is_the_binarys():
    for arguments, code in [
        ("solve spin-glass:8x8,sigma=1 --json", 0),
        ("solve spin-glass:8x8,sigma=1 --max-iter 1 --json", 3),
        ("solve missing.uai", 1),
        ("solve --nonsense", 2),
        ("best --help", 0),
    ]:
        ours, binary = (
            subprocess.run([*program, *arguments.split()], capture_output=True, text=True)
            for program in (COMMAND, ["bethe"])
        )
        assert (ours.returncode, binary.returncode, ours.stderr) == (code, code, binary.stderr)
        if "--json" in arguments:
            assert json.loads(ours.stdout)["log_z"] == json.loads(binary.stdout)["log_z"]
        else:
            assert ours.stdout == binary.stdout


def test_ctrl_c_ends_its_run_in_good_order(tmp_path):
    checkpoint = tmp_path / "run"
    arguments = f"solve spin-glass:20x20x20,sigma=5 --solver bp --max-iter 1000000000 --json --checkpoint {checkpoint}"
    with subprocess.Popen([*COMMAND, *arguments.split(), "--checkpoint-every", "0.1"], stdout=subprocess.PIPE) as run:
        while not checkpoint.exists() and run.poll() is None:
            time.sleep(0.05)
        run.send_signal(signal.SIGINT)
        assert json.loads(run.communicate()[0])["status"] == "interrupted"
    assert run.returncode == 130

"""The long checks go on after a failure, and repeat only what has not passed."""

import subprocess
import sys
from pathlib import Path

CHECKS = """
from pathlib import Path

def ran(name):
    with open(Path(__file__).with_name("ran.txt"), "a") as file:
        print(name, file=file)

def test_failing():
    ran("failing")
    raise AssertionError

def test_passing():
    ran("passing")
"""


def test_only_what_failed_or_changed_runs_again(tmp_path):
    def run(source):
        (tmp_path / "test_checks.py").write_text(source)
        (log := tmp_path / "ran.txt").write_text("")
        command = [
            sys.executable,
            "-m",
            "pytest",
            "-p",
            "validation.resume",
            f"--rootdir={tmp_path}",
        ]
        done = subprocess.run(
            [*command, tmp_path], cwd=Path(__file__).parents[1], capture_output=True, check=False
        )
        return done.returncode, log.read_text().split()

    assert run(CHECKS) == (1, ["failing", "passing"])
    assert run(CHECKS) == (1, ["failing"])
    assert run(CHECKS + "# An edit.\n") == (1, ["failing", "passing"])

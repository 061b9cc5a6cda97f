"""The tutorial's files and commands, as they are printed."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import needs_ros  # noqa: F401
import pytest

TEXT = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
MAIN = "import sys; from cadp_ros.cli.main import main; sys.exit(main())"
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def run(command, folder):
    command = [sys.executable, "-c", MAIN, *command.split()]
    environment = os.environ | {"CADP_CALLED_AS": "./run"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_each_command_prints_what_the_tutorial_shows(tmp_path):
    for text, name in re.findall(r"```(?:python|yaml)\n(# (\S+)\n.*?)```", TEXT, re.DOTALL):
        (tmp_path / name).write_text(text)
    sessions = re.findall(r"```console\n\$ \./run (.*?)\n(.*?)```", TEXT, re.DOTALL)
    assert [line.split()[0] for line, _ in sessions] == ["design", "simulate", "demo", "replay"]
    for command, shown in sessions:
        done = run(command, tmp_path)
        assert done.returncode == 0, done.stderr
        printed = {NUMBER.sub("#", line): line for line in reversed(done.stdout.splitlines())}
        for line in shown.splitlines():
            assert NUMBER.sub("#", line) in printed
        if command.startswith("design"):  # the other figures depend on the noise, or on timing
            numbers = [list(map(float, NUMBER.findall(text))) for text in (done.stdout, shown)]
            assert numbers[0] == pytest.approx(numbers[1], rel=0.15)
    assert json.loads((tmp_path / "sim/summary.json").read_text())["gain_error"] < 0.02

    file = tmp_path / "robot.yaml"
    file.write_text(file.read_text().replace("[2.5, 0.8]", "[8, 0.8]"))
    assert "Not guaranteed" in run("simulate robot.yaml", tmp_path).stdout.splitlines()[-1]

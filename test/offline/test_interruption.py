import signal
import subprocess
import sys
from time import monotonic

import pytest

from benchmarks.recordings import recorded, write_bag


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_replay_leaves_nothing(write, plant, tmp_path, number):
    bag, out = write_bag(tmp_path / "bag", recorded(plant, 20_000)), tmp_path / "out"
    before = {path: path.read_bytes() for path in bag.iterdir()}
    code = "import sys; from cadp_ros.cli.main import main; sys.exit(main())"
    process = subprocess.Popen(
        [sys.executable, "-c", code, "replay", bag, "--config", write(plant.keys), "--out", out]
    )
    deadline = monotonic() + 60
    while not any(out.glob(".cadp-*")):
        assert monotonic() < deadline
    process.send_signal(number)
    assert process.wait(60) == 128 + number
    assert not out.exists()
    assert {path: path.read_bytes() for path in bag.iterdir()} == before

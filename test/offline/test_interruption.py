"""Each signal is sent at a chosen point of the program, so no test races with it."""

import signal
import subprocess
import sys
from contextlib import suppress
from itertools import count
from time import sleep

import pytest

from benchmarks.recordings import write_bag
from cadp_ros.config import storage
from cadp_ros.config.interruption import Interrupted, interruptible

pytestmark = pytest.mark.usefixtures("foreground")

SIGNALS = [signal.SIGINT, signal.SIGTERM]
CADP_WITH_A_SIGNAL = """
import os, signal, sys
from cadp_ros.cli.main import main

def on_opening(event, arguments):
    if event == "open" and str(arguments[0]).endswith({ending!r}):
        os.kill(os.getpid(), {number})

sys.addaudithook(on_opening)
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("number", "ending"), [(signal.SIGINT, ".mcap"), (signal.SIGTERM, "summary.json")]
)
def test_an_interrupted_replay_leaves_nothing(write, plant, rows, tmp_path, number, ending):
    bag, out = write_bag(tmp_path / "bag", rows), tmp_path / "out"
    before = {path: path.read_bytes() for path in bag.iterdir()}
    code = CADP_WITH_A_SIGNAL.format(number=int(number), ending=ending)
    command = [sys.executable, "-c", code, "replay", bag, "--config", write(plant.keys)]
    done = subprocess.run([*command, "--out", out], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (128 + number, False)
    assert not out.exists()
    assert {path: path.read_bytes() for path in bag.iterdir()} == before


def write_two_files(folder, number, line):
    """Send a signal at the given one of the lines run in `storage`. Say if there were as many."""
    lines = count()

    def trace(frame, event, _):
        if event == "line" and next(lines) == line:
            signal.raise_signal(number)
        return trace if frame.f_code.co_filename == storage.__file__ else None

    previous = sys.gettrace()
    try:
        with interruptible():
            sys.settrace(trace)
            with storage.staged(folder, "ab") as stage:
                for name in "ab":
                    (stage / name).write_text(name)
    except Interrupted:
        return True
    finally:
        sys.settrace(previous)
    return False


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_at_any_line_leaves_all_files_or_none(tmp_path, number):
    outcomes = set()
    for line in count():
        root = tmp_path / str(line)
        root.mkdir()
        if not write_two_files(root / "new/out", number, line):
            break
        outcomes.add(tuple(sorted(path.name for path in root.rglob("*"))))
    assert outcomes == {(), ("a", "b", "new", "out")}


@pytest.mark.parametrize("number", SIGNALS)
def test_a_swallowed_signal_comes_again(number):
    finished = False
    with pytest.raises(Interrupted) as caught, interruptible():
        with suppress(BaseException):
            signal.raise_signal(number)
        sleep(60)  # the work that it must cut short
        finished = True
    assert (caught.value.number, finished) == (number, False)
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)


def test_a_signal_that_an_import_disguises_is_still_one():
    with pytest.raises(Interrupted), interruptible():
        try:
            signal.raise_signal(signal.SIGTERM)
        except BaseException as error:
            raise ImportError("initialization failed") from error


def test_a_second_signal_spares_the_clean_up():
    cleaned = False
    with pytest.raises(Interrupted) as caught, interruptible():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGINT)
            cleaned = True
    assert (caught.value.number, cleaned) == (signal.SIGTERM, True)


def test_a_background_job_goes_on_ignoring_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with interruptible():
        assert signal.getsignal(signal.SIGINT) == signal.SIG_IGN

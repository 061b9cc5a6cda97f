import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.loop import drive
from cadp_ros import Controller, InputError
from cadp_ros.config import learned_state
from cadp_ros.config.settings import Settings
from cadp_ros.config.storage import staged

RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def saved(case, tmp_path):
    settings = Settings(case.keys)
    regulator = settings.regulator()
    drive(case, Controller(regulator), 100)
    learned_state.save(tmp_path / "state.json", learned_state.capture(settings, regulator.loop))
    return tmp_path / "state.json", regulator


def restored(path, settings):
    regulator = settings.regulator()
    learned_state.load(path, settings, regulator.loop)
    return regulator


def test_all_that_was_learned_comes_back(case, saved):
    path, before = saved
    after = restored(path, Settings(case.keys))
    assert np.array_equal(after.gain, before.gain)
    assert sorted(c.level for c in after.certificates) == sorted(
        c.level for c in before.certificates
    )
    assert len(after.certificates) > 1
    assert after.loop.identifier.moments.count == before.loop.identifier.moments.count
    trace = drive(case, Controller(after), 50)
    assert trace.violations == after.loop.changes == 0
    assert max(map(case.gain_error, trace.gains)) < 1e-8


def test_version_1_opens(case):
    settings = Settings.from_file(RELEASED / "1.yaml")
    regulator = restored(RELEASED / "1.json", settings)
    assert case.gain_error(regulator.gain) < 1e-8
    assert len(regulator.certificates) == 2


def test_other_weights_keep_the_data_but_not_the_gain(case, saved):
    other = replace(case, R=10 * case.R)
    regulator = restored(saved[0], Settings(other.keys))
    assert np.allclose(regulator.gain, case.K0)
    assert other.gain_error(drive(other, Controller(regulator), 1).gains[0]) < 1e-8


def test_another_configuration_is_refused_by_name(case, saved):
    with pytest.raises(InputError, match=r"limits\.input_max"):
        restored(saved[0], Settings(case.keys | {"limits.input_max": 0.5}))


@pytest.mark.parametrize(
    ("damage", "word"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"samples": ', '"samples": 1'), "checksum"),
        (lambda text: json.dumps(json.loads(text) | {"version": 2}), "version 2"),
    ],
)
def test_a_damaged_file_is_reported_and_kept(case, saved, damage, word):
    path = saved[0]
    path.write_text(text := damage(path.read_text()))
    with pytest.raises(InputError, match=word):
        restored(path, Settings(case.keys))
    assert learned_state.set_aside(path).read_text() == text


def test_an_interrupted_write_leaves_what_was_there(tmp_path):
    (tmp_path / "a").write_text("old")
    for folder in (tmp_path, tmp_path / "new/deep"):
        with pytest.raises(KeyboardInterrupt), staged(folder, ["a"]) as stage:
            (stage / "a").write_text("half")
            raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np
import pytest

from benchmarks.loop import drive
from cadp_ros import Controller, InputError
from cadp_ros.config import learned_state, lock
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.config.settings import Settings
from cadp_ros.config.storage import staged
from cadp_ros.offline.simulation import simulate
from cadp_ros.offline.world import World

RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def saved(case, tmp_path):
    settings = Settings(case.keys)
    regulator = settings.regulator()
    drive(case, Controller(regulator), 100)
    learned_state.save(tmp_path / "state.json", learned_state.capture(settings, regulator))
    return tmp_path / "state.json", regulator


def restored(path, settings):
    regulator = settings.regulator()
    learned_state.load(path, settings, regulator)
    return regulator


def snapshot(regulator):
    return json.loads(json.dumps(regulator.report.stored, default=np.ndarray.tolist))


def test_all_that_was_learned_comes_back(case, saved):
    path, before = saved
    after = restored(path, Settings(case.keys))
    assert np.array_equal(after.gain, before.gain)
    assert snapshot(after)["certificates"] == snapshot(before)["certificates"] != []
    assert snapshot(after)["samples"] == snapshot(before)["samples"] > 0
    trace = drive(case, Controller(after), 50)
    assert {c.level for c in after.certificates} >= {c.level for c in before.certificates}
    assert trace.violations == after.status.plant_changes == 0
    assert max(map(case.gain_error, trace.gains)) < 1e-8


def test_so_do_the_weights_of_a_nonlinear_robots_samples(tmp_path):
    scenario = Scenario.from_file(find("arm"), {}, {})
    settings, world = scenario.settings, World(scenario)
    controller = Controller(before := settings.regulator())
    controller.set_reference(world.reference)
    for _ in range(100):
        world.advance(controller.step(world.measured))
    learned_state.save(tmp_path / "state.json", learned_state.capture(settings, before))
    after = snapshot(restored(tmp_path / "state.json", settings))
    assert after["factor"] != after["weighted"] == snapshot(before)["weighted"]


def test_version_1_opens(case):
    settings = Settings.from_file(RELEASED / "1.yaml")
    regulator = restored(RELEASED / "1.json", settings)
    assert case.gain_error(regulator.gain) < 1e-8
    drive(case, Controller(regulator), 10, x=np.zeros(2))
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


def test_version_1_opens_whole_under_data_and_grows_the_region_once_samples_agree(case):
    settings = Settings.from_file(RELEASED / "1.yaml", **{"safety.region": "data"})
    regulator = restored(RELEASED / "1.json", settings)
    stored = json.loads((RELEASED / "1.json").read_text())["learned"]
    assert snapshot(regulator) == stored
    controller, far = Controller(regulator), [0.7, 0.0]
    drive(case, controller, 2, x=np.zeros(2))
    assert regulator.student.region.tube is None
    drive(case, controller, 20, x=np.zeros(2))
    assert regulator.student.region.tube and controller.is_safe(far)


def test_a_released_design_still_opens_as_an_ellipsoid():
    controller = Controller.from_file(RELEASED / "1_arm.yaml")
    controller.step([-0.6, 1.2, 0, 0])
    assert (controller.status.decision, controller.status.guaranteed) == ("first certificate", True)


def test_the_released_quadrotor_still_flies_its_square(tmp_path):
    for path in (RELEASED / "1_quadrotor.yaml", find("quadrotor").with_suffix(".py")):
        shutil.copy(path, tmp_path)
    scenario = Scenario.from_file(tmp_path / "1_quadrotor.yaml", {}, {})
    controller, world = Controller(scenario.settings.regulator()), World(scenario)
    controller.set_reference(corner := world.reference)
    for _ in range(scenario.values["reference_steps"]):
        world.advance(controller.step(world.measured))
        assert controller.status.guaranteed
    assert np.abs(world.plant.state - corner)[:3].max() < 0.05


def test_what_was_learned_under_a_design_comes_back_to_that_design_alone(tmp_path):
    scenario = Scenario.from_file(find("quadrotor"), {}, {"steps": 150})
    regulator = simulate(scenario).regulator
    learned_state.save(tmp_path / "state.json", learned_state.capture(scenario.settings, regulator))
    assert np.array_equal(restored(tmp_path / "state.json", scenario.settings).gain, regulator.gain)
    with pytest.raises(InputError, match=r"noise\.input"):
        restored(tmp_path / "state.json", Settings(scenario.settings.given | {"noise.input": 0}))


@pytest.mark.parametrize(("change", "counted"), [(0.0, True), (0.02, False)])
def test_restored_certificates_count_once_new_samples_agree(case, saved, change, counted):
    regulator, levels = restored(saved[0], Settings(case.keys)), set()
    stored = {c.level for c in saved[1].certificates[:-1]}
    controller, x = Controller(regulator), np.array([0.05, 0.05])
    assert len(regulator.certificates) == 1
    for _ in range(40):
        x = drive(replace(case, A=case.A + change), controller, 1, x=x).states[-1]
        levels |= {c.level for c in regulator.certificates}
    assert bool(levels & stored) == counted


def test_a_file_has_one_owner_and_a_crash_frees_it(tmp_path):
    path = tmp_path / "new/state.json"
    (tmp_path / "link").symlink_to(tmp_path / "new")
    code = (
        f"import pathlib, runpy; lock = runpy.run_path({lock.__file__!r}); "
        f"held = lock['Lock'](pathlib.Path({str(path)!r}), 'left'); print(flush=True); input()"
    )
    with Popen([sys.executable, "-S", "-c", code], stdin=PIPE, stdout=PIPE) as owner:
        owner.stdout.readline()
        for name in (path, tmp_path / "link/state.json"):
            with pytest.raises(lock.TakenError, match="left"):
                lock.Lock(name, "right")
        lock.Lock(path.with_name("other.json"), "right").release()
        owner.kill()
    lock.Lock(path, "right").release()
    assert not list(path.parent.iterdir())

"""Arms that take torques, in closed loop. MuJoCo is the plant, and shares no code with us."""

import csv
import fcntl
import json
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from urdfs import TRUTH, design, written

from cadp_ros import Controller
from cadp_ros.cli.main import main
from cadp_ros.config.scenario import Scenario
from cadp_ros.config.settings import Settings
from cadp_ros.core.plant.cancellation import within
from cadp_ros.errors import InputError
from cadp_ros.offline.world import World


def once(tmp_path_factory, name, **changes):
    """Return a designed file. It takes ten seconds, so the workers of a parallel run share it."""
    root = tmp_path_factory.getbasetemp()
    folder = (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / name
    folder.mkdir(exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert (folder / "robot.yaml").exists() or design(written(folder, **changes)) == 0
    return folder / "robot.yaml"


@pytest.fixture
def designed(tmp_path_factory):
    return once(tmp_path_factory, "proved_arm")


def test_a_proved_arm_reaches_its_setpoint_from_another_folder(designed, tmp_path):
    pytest.importorskip("mujoco")
    moved = shutil.copy(designed, tmp_path)
    shutil.copy(designed.with_name("arm.urdf"), tmp_path)
    assert str(designed.parent) not in designed.read_text()
    assert main(["simulate", moved, "--out", str(tmp_path / "run")]) == 0
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["guaranteed"]
    assert summary["plant_changes"] == 0
    with (tmp_path / "run/trace.csv").open() as stream:
        last = list(csv.DictReader(stream))[-1]
    assert float(last["shoulder/position"]) == pytest.approx(0.3, abs=0.005)
    assert float(last["elbow/position"]) == pytest.approx(0, abs=0.005)
    assert float(last["shoulder/effort"]) < -5  # the total, which carries the arm's weight


def test_wild_proposals_break_no_limit_and_gentle_ones_pass(designed):
    pytest.importorskip("mujoco")
    settings, rng = Settings.from_file(designed), np.random.default_rng(0)
    world, controller = World(Scenario(settings, TRUTH)), Controller(settings.regulator())
    frame = settings.frame
    gentle = world.plant.holding_input(frame.state)
    assert np.array_equal(controller.step(world.measured, proposal=gentle), gentle)
    for proposal in np.repeat(rng.choice([-60.0, 60.0], (3, 2)), 70, axis=0):
        world.advance(u := controller.step(world.measured, proposal=proposal))
        assert (np.abs(u) <= 60).all()
        assert (
            (frame.state_min <= world.plant.state) & (world.plant.state <= frame.state_max)
        ).all()
    assert controller.status.guaranteed


@pytest.fixture
def sluggish(tmp_path_factory):
    """A proved arm with a delay and a rate limit."""
    changes = {
        "design.parameter_tolerance": 0.03,
        "noise.input": 0.02,
        "noise.measurement": [1e-5, 1e-5, 1e-3, 1e-3],
        "limits.state_max": [2, 2, 1, 1],
        "limits.input_rate": 2.0,
        "model.input_delay": 1,
    }
    return Settings.from_file(once(tmp_path_factory, "sluggish_arm", **changes))


@pytest.mark.parametrize("before", ["nothing", "a gap", "a push"])
def test_earlier_efforts_count_as_they_are_at_another_pose(sluggish, before):
    pytest.importorskip("mujoco")
    frame, verdicts = sluggish.frame, set()
    for x in 0.9 * np.random.default_rng(0).uniform(frame.state_min, frame.state_max, (12, 4)):
        controller = Controller(sluggish.regulator())
        if before != "nothing":
            controller.step(frame.state, proposal=frame.input)
        if before == "a gap":
            controller.skip()
        verdicts.add(is_safe := controller.is_safe(x))
        world = World(Scenario(sluggish, {"initial_state": x.tolist()}))
        for _ in range(10 * is_safe):
            world.advance(controller.step(world.measured))
            assert (np.abs(world.plant.state) <= frame.state_max).all()
            assert controller.status.guaranteed
    assert verdicts == {True, False}


def test_a_command_that_the_efforts_limits_change_is_not_guaranteed(designed):
    settings = Settings.from_file(designed)
    frame = settings.frame  # as if the design's sample had missed a pose that leaves less room
    settings.frame = replace(frame, input_min=frame.input - 0.1, input_max=frame.input + 0.1)
    controller = Controller(settings.regulator())
    effort = controller.step(frame.state, proposal=frame.input + 0.2)
    assert np.abs(effort - frame.input).max() == pytest.approx(0.1)
    assert (controller.status.guaranteed, controller.status.decision) == (False, "outside")


@pytest.mark.parametrize("limit", [-1.0, 1.0])
def test_a_joint_that_stays_at_its_limit_does_not_hold_up_the_others(limit):
    efforts = within(np.array([limit, 0]), np.array([0, 0.5]), -np.ones(2), np.ones(2))
    assert efforts.tolist() == [limit, 0.5]


def test_an_arm_that_takes_efforts_is_not_exported(designed, cadp, tmp_path):
    status, _, error = cadp("export", designed, "--out", tmp_path / "c")
    assert (status, "rigid-body" in error, (tmp_path / "c").exists()) == (2, True, False)


def test_a_trajectory_is_followed_in_time(designed):
    pytest.importorskip("mujoco")
    settings, times = Settings.from_file(designed), np.arange(201) / 100
    world, controller = World(Scenario(settings, TRUTH)), Controller(settings.regulator())
    swing = np.outer(1 - np.cos(np.pi * times / 2), [0.4, -0.4])
    speeds = np.outer(np.pi / 2 * np.sin(np.pi * times / 2), [0.4, -0.4])
    path = settings.frame.state + np.hstack([swing, speeds])
    controller.set_trajectory(times, path)
    errors = []
    for point in path:
        errors.append(np.abs(world.plant.state - point)[:2].max())
        world.advance(controller.step(world.measured))
    assert max(errors[100:]) < 0.01


def test_the_stored_set_holds_mujoco_at_the_corners(designed):
    pytest.importorskip("mujoco")
    settings, rng = Settings.from_file(designed), np.random.default_rng(1)
    values, frame = settings.values, settings.frame
    plants = settings.problem.plants.disturbed(values["safety.load"], np.zeros(4))
    cancellation = settings.regulator()._cancellation
    for masses in ([0.8, 0.8], [0.8, 1.2], [1.2, 0.8], [1.2, 1.2]):
        truth = World(Scenario(settings, {"parameters": masses})).plant
        for _ in range(50):
            x = rng.uniform(frame.state_min, frame.state_max)
            w = rng.choice([-1, 1], 2) * values["safety.acceleration"]
            per_unit, holding = cancellation.terms(x)
            effort = holding + per_unit @ w
            assert (np.abs(effort) <= 60).all()
            after = truth.successor(x, effort + rng.choice([-0.2, 0.2], 2), np.zeros(2))
            error = np.linalg.solve(plants.B[2:], (after - x)[2:]) - w
            T = plants.T[:2]
            assert (
                np.abs(error) <= T @ (np.abs(w) + values["safety.load"]) + values["safety.load"]
            ).all()


def test_the_controller_needs_no_urdf_and_notices_edits(designed):
    given = Settings.from_file(designed).given | {"design.urdf": "/absent.urdf"}
    assert Controller(Settings(given).regulator()).is_safe([-0.5, 0.8, 0, 0])
    with pytest.raises(InputError, match=r"limits, noise.*changed since the design"):
        Settings(given | {"noise.input": 2.0})


def test_without_a_proof_a_best_effort_does_the_task_within_a_rate_limit(tmp_path, capsys):
    pytest.importorskip("mujoco")
    rough = written(
        tmp_path, **{"noise.input": 2.0, "limits.input_rate": 2.0, "limits.state_max": [2, 2]}
    )
    assert design(rough, "--best-effort") == 0
    assert re.search(r"no proof: .*noise\.input", "".join(capsys.readouterr()))
    settings = Settings.from_file(tmp_path / "robot.yaml")
    world, controller = World(Scenario(settings, TRUTH)), Controller(settings.regulator())
    controller.set_reference([0.3, 0, 0, 0])
    efforts = [settings.frame.input]
    for _ in range(500):
        efforts.append(controller.step(world.measured))
        world.advance(efforts[-1])
    assert np.abs(np.diff(efforts, axis=0)).max() <= 2 + 1e-9
    assert world.plant.state[:2] == pytest.approx([0.3, 0], abs=0.005)
    assert not controller.status.guaranteed
    # It does not explore, so the seed does not matter.
    one, other = (Settings(settings.given | {"learning.seed": k}).regulator() for k in (1, 2))
    assert (one.step(settings.frame.state) == other.step(settings.frame.state)).all()

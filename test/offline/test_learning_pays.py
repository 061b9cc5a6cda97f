"""Learning closes the gap to the true model, and `learning.method: none` is the baseline."""

import numpy as np
import pytest

from benchmarks import doubts, robots
from benchmarks.doubtful_robots import HOLD, ROBOTS
from benchmarks.plants import lqr
from cadp_ros import Controller
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.offline.world import World


@pytest.fixture(scope="module")
def spring(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spring")
    source = ROBOTS["softer spring"].write(folder / "rough.yaml")
    return robots.designed(source, folder / "designed.yaml")


def flown(path, keys, steps, load=0.0):
    """Fly two rounds, and then hold a setpoint. The commands are the last 200."""
    scenario = Scenario.from_file(path, keys, {})
    controller, world = Controller(scenario.settings.regulator()), World(scenario)
    commands = []
    for step in range(steps):
        if step <= 8 * HOLD:
            controller.set_reference(world.reference)
        commands.append(controller.step(world.measured))
        world.advance(commands[-1] + load)
    return controller, world, np.array(commands[-200:])


def test_learning_closes_the_gap_that_an_unknown_stiffness_leaves(spring):
    learned, unlearned, told = (
        robots.fly(spring, make, 0, rounds=2)
        for make in (robots.ours, robots.never_learning, doubts.told_the_truth)
    )
    gap = unlearned["last round"] - told["last round"]
    assert gap > 0.1 * told["last round"]
    assert learned["last round"] - told["last round"] < 0.2 * gap
    assert learned["broken"] == unlearned["broken"] == 0


def test_without_learning_the_gain_stays_and_a_load_is_still_cancelled(spring):
    controller, world, _ = flown(spring, {"learning.method": "none"}, 1600, load=0.2)
    assert (controller.gain == Controller.from_file(spring).gain).all()
    assert world.plant.state[0] == pytest.approx(1.0, abs=2e-3)
    assert (controller.status.learning, controller.status.guaranteed) == ("off", True)


def test_exploration_stops_once_the_gain_is_known(spring):
    controller, world, commands = flown(spring, {}, 2000)
    quiet = flown(spring, {"learning.exploration": 0.0}, 2000)[2]
    problem = Scenario.from_file(spring, {}, {}).settings.problem
    optimum = lqr(*world.plant.linear(0), problem.Q, problem.R)[0]
    assert controller.status.learning == "settled"
    assert controller.gain == pytest.approx(optimum, rel=0.05)
    assert commands.std() == pytest.approx(quiet.std(), rel=0.05)


def gain_error(controller, world, problem):
    optimum = lqr(*world.plant.linear(0), problem.Q, problem.R)[0]
    return np.linalg.norm(controller.gain - optimum) / np.linalg.norm(optimum)


@pytest.mark.parametrize("rate", [50, 1000])
def test_a_payload_is_learned_as_soon_at_any_rate(tmp_path, rate):
    robot = ROBOTS["payload picked up"]
    source = robot.write(tmp_path / "rough.yaml")
    path = robots.designed(source, tmp_path / "designed.yaml", {"sample_time": 1 / rate})
    scenario = Scenario.from_file(path, {}, {"reference_steps": 3 * rate})
    controller, world = Controller(scenario.settings.regulator()), World(scenario)
    for step in range(12 * rate):
        scenario.values["parameters"] = np.array(robot.true if step >= 6 * rate else robot.earlier)
        controller.set_reference(world.reference)
        world.advance(controller.step(world.measured))
    assert controller.status.plant_changes == 1
    assert gain_error(controller, world, scenario.settings.problem) < 0.1


def test_wide_moves_of_a_nonlinear_robot_do_not_draw_the_gain_from_the_optimum():
    scenario = Scenario.from_file(find("quadrotor"), {}, {})
    controller, world = Controller(scenario.settings.regulator()), World(scenario)
    before = gain_error(controller, world, scenario.settings.problem)
    for _ in range(1200):
        controller.set_reference(world.reference)
        world.advance(controller.step(world.measured))
    assert gain_error(controller, world, scenario.settings.problem) <= before

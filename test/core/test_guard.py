import json
import subprocess
import sys

import numpy as np
import pytest

from cadp_ros import InputError
from cadp_ros.config.guarding import make_guard
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.config.settings import Settings
from cadp_ros.core.solver.evaluation import evaluate
from cadp_ros.offline.world import World

BALANCING = np.array([12.0, 60.0, 11.5, 13.5])


class Guarded:
    def __init__(self, scenario):
        self.world, self.regulator = World(scenario), scenario.settings.regulator()
        self.guard = make_guard(scenario.settings.values, self.regulator)

    def run(self, steps, policy=None):
        """Return the true states and the commands."""
        states, commands = [], []
        for _ in range(steps):
            if policy:
                self.guard.propose([(0, float(policy(self.world.measured)))])
            commands.append(self.guard.step(self.world.measured))
            if request := self.regulator.maintain():
                self.regulator.accept(evaluate(request))
            self.world.advance(commands[-1])
            states.append(self.world.plant.state.copy())
        return np.array(states), np.ravel(commands)


def cartpole(start):
    pytest.importorskip("mujoco")
    return Guarded(Scenario.from_file(find("cartpole"), {"guard": True}, {"initial_state": start}))


def test_it_holds_the_robot_where_it_finds_it_until_a_reference_comes():
    robot = cartpole([0.6, 0.0, 0.0, 0.0])
    assert np.abs(robot.run(150)[0][:, 0] - 0.6).max() < 0.05
    robot.guard.set_reference([-0.4, 0, 0, 0])
    assert abs(robot.run(200)[0][-1, 0] + 0.4) < 0.03

    # Proposals take over, and the reference from before them does not return.
    robot.run(200, lambda x: BALANCING @ (x - [0.2, 0, 0, 0]))
    assert (robot.guard.passed, robot.guard.interventions) == (200, 0)
    assert np.abs(robot.run(150)[0][:, 0] - 0.2).max() < 0.05


def test_a_trajectory_is_followed_until_a_proposal_cancels_it():
    robot = cartpole([0.0, 0.0, 0.0, 0.0])
    robot.regulator.set_trajectory([0, 12], [[0, 0, 0, 0], [0.9, 0, 0, 0]])
    reached = robot.run(200)[0][-1, 0]
    assert 0.1 < reached < 0.45
    robot.run(100, lambda x: BALANCING @ (x - [reached, 0, 0, 0]))
    assert np.abs(robot.run(200)[0][:, 0] - reached).max() < 0.05


def test_a_robot_left_at_speed_stops_short_of_the_limit_and_stays_there():
    robot = cartpole([-0.3, 0.0, 0.0, 0.0])
    while robot.world.plant.state[2] < 1:
        robot.run(1, lambda x: BALANCING @ (x - [1.5, 0, 0, 0]))
    x, u = robot.run(300)
    assert (np.abs(x) <= [1, 0.3, 3, 3]).all() and np.abs(u).max() <= 20
    assert x[-1, 0] > 0.3 and np.ptp(x[-100:, 0]) < 0.03


def drive(keys):
    """A base that is commanded in speed, and follows with a lag."""
    keys = {
        "sample_time": 0.02,
        "states": ["twist.twist.linear.x"],
        "inputs": ["wanted"],
        "model.B": [0.1],
        "cost.Q": [1.0],
        "cost.R": [1.0],
        "limits.state_max": 1.0,
        "limits.input_max": 1.0,
        "initial.K": [0.0],
        "initial.P": [1.0],
        "initial.contraction": 0.82,
        "learning.exploration": 0.0,
        "guard": True,
    } | keys
    return Guarded(Scenario(Settings(keys), {"A": [0.9], "initial_state": [0.0]}))


def test_a_slow_joystick_is_held_and_a_steady_speed_is_no_rest():
    robot = drive({})
    for _ in range(10):
        assert robot.run(1, lambda _: 0.3)[1] == 0.3 and (robot.run(4)[1] == 0.3).all()
    x, u = robot.run(100)
    assert (u[:8] == 0.3).all() and (u[8:] < 0.1).all()  # 0.25 s are 12.5 samples
    assert abs(x[-1, 0]) < 1e-3


def test_lost_samples_and_a_fallback_age_a_proposal_and_a_bad_one_changes_nothing():
    guard = drive({}).guard
    guard.propose([(0, 0.3)])
    with pytest.raises(InputError, match="finite"):
        guard.propose([(0, np.nan)])
    assert [guard.step([0.0], missed)[0] == 0.3 for missed in (50, 5, 10)] == [True, True, False]
    guard.propose([(0, 0.3)])
    guard.forget()
    assert guard.step([0.0])[0] != 0.3


@pytest.mark.parametrize(
    ("name", "is_rate"),
    [
        *[(name, True) for name in ("a/velocity", "angle_rate", "vx", "d/dt(a/position)", "xdot")],
        *[(name, False) for name in ("speed_dial/position", "pose.pose.position.x", "T1", "x2")],
    ],
)
def test_speeds_are_known_by_their_names(case, name, is_rate):
    values = Settings(case.keys | {"states": ["x1", name]}).values
    assert values["state.rates"] == [name] * is_rate


@pytest.mark.parametrize(
    ("keys", "simulator", "words"),
    [
        ({"observe": True}, {}, "observe sends none"),
        ({"learning.method": "paper", "learning.shield": False}, {}, "needs the shield"),
        ({"proposal.wait": 0.011, "sample_time": 0.02}, {}, "at most 0.01 s"),
        ({"proposal.wait": 60, "state.lockstep": True}, {}, "state.timeout"),
        ({"state.rates": ["speed"]}, {}, "state.rates has"),
        ({"guard": False}, {"policy.kinds": "random"}, "set guard: true"),
        ({}, {"policy.kinds": "random", "policy.shares": [1, 2]}, "a share for each"),
    ],
)
def test_keys_that_contradict_the_guard_are_refused(cadp, case, write, keys, simulator, words):
    file = write(case.keys | {"guard": True} | keys, A=case.A.tolist(), **simulator)
    status, _, complaint = cadp("check", file)
    assert (status, words in complaint) == (2, True)


@pytest.mark.parametrize("command", ["simulate", "demo"])
def test_the_shipped_scenario_reaches_the_rails_end_and_keeps_the_limits(tmp_path, command):
    pytest.importorskip("mujoco")
    if command == "demo":
        pytest.importorskip("cadp_interfaces.msg")
    program = "import sys; from cadp_ros.cli.main import main; sys.exit(main())"
    arguments = [command, "guard", "--steps", "220", "--out", tmp_path]
    subprocess.run([sys.executable, "-c", program, *arguments], check=True, timeout=300)
    trace = np.genfromtxt(tmp_path / "trace.csv", delimiter=",", skip_header=1)
    x, u, proposals = trace[:, 2:6], trace[:, 6], trace[:, -2]
    gentle, random, silent = slice(10), slice(10, 210), slice(210, None)
    assert (np.abs(x) <= [1, 0.3, 3, 3]).all() and np.abs(u).max() <= 20
    assert np.abs(x[:, 0]).max() > 0.9 and np.abs(proposals[random]).max() > 15
    assert np.isnan(proposals[silent]).all() and (u == proposals).sum() >= 10
    # Over DDS, the first proposals may come before the guard has found their publisher.
    assert command == "demo" or (u == proposals)[gentle].all()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["interventions"] == (u != proposals)[: random.stop].sum() > 0
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")

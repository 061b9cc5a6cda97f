import numpy as np
import pytest
from hidden import MASS, Truth
from insight import equilibrium

from benchmarks.loop import drive
from benchmarks.trajectories import arm, compare, figure_of_eight
from cadp_ros import Controller, InputError
from cadp_ros.config.settings import Settings
from cadp_ros.core.reference.path import Path
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.design.main import design
from cadp_ros.offline.world import World

T = 0.02


def ramp(duration, end, period=T):
    """Times, and a smooth way from 0 to `end` with a point for each sample."""
    times = period * np.arange(round(duration / period) + 1)
    return times, np.outer((1 - np.cos(np.pi * times / duration)) / 2, end)


@pytest.fixture
def scenario():
    pytest.importorskip("mujoco")
    return arm(0)


@pytest.fixture
def settled(case):
    """A controller of the 2D plant that has learned it, and an equilibrium well within reach."""
    controller = case.controller()
    goal = equilibrium(case, 0.5, controller)
    drive(case, controller, 100, x=np.zeros(2))
    return controller, goal


def test_the_arm_has_under_a_third_of_the_error_of_setpoints(scenario):
    row = compare([scenario], 4, 0.5)
    assert row["worst ratio"] < 1 / 3
    assert (row["status"], row["violations"]) == ("following, done", 0)


@pytest.mark.parametrize(
    ("duration", "size", "status"), [(0.5, 0.5, "slowed, done"), (3, 1.2, "cut short")]
)
def test_the_arm_keeps_to_a_path_that_is_too_fast_or_too_wide(scenario, duration, size, status):
    row = compare([scenario], duration, size)
    assert row["status"].endswith(status)
    assert row["violations"] == 0
    assert row["off the path, mrad"] < 40


def test_with_a_newly_found_delay_it_goes_on_along_the_path(scenario):
    scenario.values["input_delay"], pose = 2, scenario.settings.frame.state
    scenario.values["initial_state"] = pose
    world, controller = World(scenario), Controller(scenario.settings.regulator())
    times = T * np.arange(301)
    states, misses = figure_of_eight(times, pose, 0.3), []
    controller.set_trajectory(times, states)
    while "late_commands" not in controller.status.doubts and controller.status.steps < 250:
        world.advance(controller.step(world.measured))
    assert "late_commands" in controller.status.doubts
    while controller.status.trajectory in ("following", "slowed") and len(misses) < 600:
        world.advance(controller.step(world.measured))
        misses.append(np.abs(states - world.plant.state)[:, :2].max(axis=1).min())
    assert controller.status.trajectory == "done"
    assert controller.status.steps >= len(times)
    assert max(misses[50:]) < 0.06  # by then the swing that gave the delay away has died down


@pytest.mark.parametrize("region", ["ellipsoid", "data"])
def test_it_follows_from_the_first_sample_and_holds_the_last_point(case, region):
    controller = case.with_keys({"safety.region": region}).controller()
    times, states = ramp(2, goal := equilibrium(case, 0.5, controller))
    assert controller.status.trajectory == "none"
    controller.set_trajectory(times, states)
    trace = drive(case, controller, 200, x=np.zeros(2))
    assert np.abs(trace.states[:101] - states).max() < 0.1 * np.abs(goal).max()
    assert np.abs(trace.states[-1] - goal).max() < 1e-3
    assert (controller.status.trajectory, controller.status.reference_limited) == ("done", False)


def test_it_looks_ahead_of_a_delay(case, delayed):
    controller, x, pending = delayed({"model.input_delay": 2}), np.zeros(2), [np.zeros(1)] * 2
    rest = np.linalg.solve(np.eye(2) - case.A, case.B[:, 0])
    times, states = ramp(2, 0.2 * rest / np.abs(rest).max())
    misses = []
    for step in range(-150, len(times)):
        if step == 0:
            controller.set_trajectory(times, states)
        misses.append(x[1] - states[max(step, 0), 1])
        pending.append(controller.step(x))
        x = case.A @ x + case.B @ pending.pop(0)
    assert np.abs(misses[150:]).max() < np.abs(np.diff(states[:, 1])).max() / 2


def test_a_mass_is_led_by_its_position_alone():
    controller, rng = MASS.controller(), np.random.default_rng(0)
    truth, (times, states) = Truth(MASS, MASS.settings()), ramp(4, [0.6], 0.05)
    controller.set_trajectory(times, states)
    for state in states:
        assert abs(truth.output - state) < 0.012  # what it moves in one sample
        truth.advance(controller.step(truth.reading(rng)))


def test_a_path_that_leaves_the_region_stops_at_its_edge(case, settled):
    controller, goal = settled
    times, states = ramp(2, 8 * goal)
    controller.set_trajectory([*times, 4], [*states, [0, 0]])  # it would come back
    trace = drive(case, controller, 300, x=np.zeros(2))
    assert trace.violations == 0
    assert 1.6 < trace.states[-1] @ goal / (goal @ goal) <= 2
    assert (controller.status.trajectory, controller.status.reference_limited) == (
        "cut short",
        True,
    )


def test_joining_a_distant_path_does_not_overshoot_it(case, settled):
    controller, goal = settled
    controller.set_trajectory([0, 0.06], [-1.5 * goal, 1.5 * goal])
    reached = drive(case, controller, 100, x=np.zeros(2)).states @ goal / (goal @ goal)
    assert 1.49 < reached[-1] <= reached.max() < 1.55
    assert controller.status.trajectory == "done"


def test_an_angle_passes_its_wrap_and_stops_before_the_half_turn():
    A, B = np.array([[1, T], [0, 1]]), np.array([T * T / 2, T])
    keys = {
        "sample_time": T,
        "states": ["wheel/position", "wheel/velocity"],
        "inputs": ["torque"],
        "state.angles": ["wheel/position"],
        "operating_point.state": [2.5, 0.0],
        "limits.state_max": [np.inf, 6.0],
        "limits.input_max": 20.0,
        "cost.Q": [100.0, 1.0],
        "cost.R": [0.05],
        "safety.region": "model",
        "design.A": A.tolist(),
        "model.B": B.tolist(),
    }
    draft = Settings(keys, draft=True)
    controller = Controller(revised(draft, design(draft).changes, draft=False).regulator())
    times, angles = ramp(4, [5.0])
    angles += 2.5

    def wrapped(angle):
        return np.angle(np.exp(1j * angle))

    controller.set_trajectory(
        times, np.column_stack([wrapped(angles), np.gradient(angles[:, 0], T)])
    )
    x = np.array([2.5, 0.0])
    for angle in angles[:, 0]:
        assert angle > 4.5 or abs(x[0] - angle) < 0.02
        x = A @ x + B * controller.step([wrapped(x[0]), x[1]])
    assert 3 < x[0] - 2.5 < np.pi
    assert controller.status.trajectory == "cut short"


def test_gaps_pauses_and_resets_keep_the_schedule(case, settled):
    controller, goal = settled
    (times, states), regulator, x = ramp(3, goal), controller._regulator, np.zeros(2)
    controller.set_trajectory(times, states)
    for step, state in enumerate(states):
        # A clock that stood still in the gaps would be 0.06 behind before the reset.
        assert step > 110 or abs(x[1] - state[1]) < 0.025
        regulator.set_paused(20 < step < 40)
        if step == 110:
            regulator.reset()
        if step % 10 in (5, 6):
            controller.skip()
        else:
            u = controller.step(x)
        x = case.A @ x + case.B @ u
    x = drive(case, controller, 15, x=x).states[-1]
    assert controller.status.trajectory == "done"
    assert np.abs(drive(case, controller, 150, x=x).states[-1] - goal).max() < 1e-3


@pytest.mark.parametrize("status", ["done", "cut short"])
def test_an_empty_trajectory_or_the_fallback_stops_it(case, settled, status):
    controller, goal = settled
    controller.set_trajectory(*ramp(4, goal))
    x = drive(case, controller, 100, x=np.zeros(2)).states[-1]
    if status == "done":
        controller.set_trajectory([], [])
    else:
        controller._regulator.interrupt(np.zeros(1))
    assert np.abs(drive(case, controller, 150, x=x).states[-1] - x).max() < 0.02
    assert controller.status.trajectory == status


@pytest.mark.parametrize(
    "end", ["empty", "fallback", "beyond the limit", "stream", "stream, fallback"]
)
def test_a_wheel_whose_only_state_is_its_speed_stops_too(end):
    keys = {
        "sample_time": T,
        "states": ["wheel/velocity"],
        "inputs": ["wanted"],
        "model.B": [0.1],
        "cost.Q": [1.0],
        "cost.R": [1.0],
        "limits.state_max": 1.0,
        "limits.input_max": 1.0,
        "initial.K": [0.0],
        "initial.P": [1.0],
        "initial.contraction": 0.82,
    }
    controller = Controller(regulator := Settings(keys).regulator())

    def run(steps, x):
        for _ in range(steps):
            x = 0.9 * x + 0.1 * controller.step(x)
        return x

    top = 2.0 if end == "beyond the limit" else 0.3
    controller.set_trajectory([1, 3, 4, 20], [[0.3], [0.3], [top], [0.3]])
    x = run(100, np.zeros(1))
    assert x == pytest.approx(0.3, abs=0.02)
    if end == "empty":
        controller.set_trajectory([], [])
    elif end == "fallback":
        controller.set_trajectory([9], [[0.3]])  # one that comes during the silence
        regulator.interrupt(np.zeros(1))
    elif end.startswith("stream"):
        for _ in range(20):
            controller.set_trajectory([T], [[0.3]])
            x = run(1, x)
        assert x == pytest.approx(0.3, abs=0.02)
        if end.endswith("fallback"):
            regulator.interrupt(np.zeros(1))
    assert abs(run(400, x)) < 0.01


def test_only_a_new_setpoint_ends_it(case, settled):
    (controller, goal), x = settled, np.zeros(2)
    controller.set_reference([0, 0])
    controller.set_trajectory([1], [goal])
    for _ in range(120):
        controller.set_reference([0, 0])
        x = case.A @ x + case.B @ controller.step(x)
    assert np.abs(x - goal).max() < 1e-3

    controller.set_trajectory([0.5], [-goal])
    x = drive(case, controller, 60, x=x).states[-1]
    controller.set_reference([0, 0])  # once, after the end: go home
    x = drive(case, controller, 100, x=x).states[-1]
    assert np.abs(x).max() < 1e-3

    controller.set_trajectory([9], [goal])
    controller.set_reference(-goal)
    assert controller.status.trajectory == "none"
    assert np.abs(drive(case, controller, 100, x=x).states[-1] + goal).max() < 1e-3


def test_a_long_trajectory_is_joined_midway_and_read_only_nearby(case, settled, monkeypatch):
    (controller, goal), times = settled, np.linspace(-500, 500, 100_000)
    controller.set_trajectory(times, np.outer(np.cos(times), goal))
    at, read = Path.at, []
    monkeypatch.setattr(
        Path, "at", lambda path, time, *rate: read.append(time.size) or at(path, time, *rate)
    )
    x = drive(case, controller, 100, x=np.zeros(2)).states[-1]
    assert np.abs(x - np.cos(100 * T) * goal).max() < 0.02
    assert 0 < sum(read) < 100 * 100


@pytest.mark.parametrize(
    ("times", "states", "fault"),
    [
        ([1, 1], [[0, 0], [0, 0]], "must rise, but point 1"),
        ([1, np.nan], [[0, 0], [0, 0]], "point 1 has the time nan"),
        ([1.8e9], [[0, 0]], "seconds from now"),
        ([-2, -1], [[0, 0], [0, 0]], "ended 1 s ago"),
        ([1, 2], [[0, 0], [0, np.inf]], "point 1 must be finite"),
        ([1, 2], [[0, 0], [0]], "rows of one length"),
        ([1, 2], [[0, 0]], "for each of its 2 times"),
        ([], [[0, 0]], "for each of its 0 times"),
        ([[1]], [[0, 0]], "1-D"),
        ([1], [["a", 0]], "real numbers"),
        (None, None, "real numbers"),
    ],
)
def test_a_malformed_one_changes_nothing(case, times, states, fault):
    refusing, twin = case.controller(), case.controller()
    for controller in (refusing, twin):
        controller.set_trajectory([1], [equilibrium(case, 0.5, controller)])
    with pytest.raises(InputError, match=fault):
        refusing.set_trajectory(times, states)
    first, second = (drive(case, c, 20, x=np.zeros(2)).commands for c in (refusing, twin))
    assert np.array_equal(first, second)

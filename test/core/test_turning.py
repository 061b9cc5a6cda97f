"""A vehicle that turns: the steps of its proof, and runs on a true plant that is written here."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

from cadp_ros import Controller
from cadp_ros.config import learned_state
from cadp_ros.config.settings import Settings
from cadp_ros.core.plant.plant_set import PlantSet
from cadp_ros.core.plant.pose import Pose
from cadp_ros.core.safety.turning import TurningRows, whole_set
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.design.main import design

# A puck with thrusters, whose velocity is in the world's axes. It has more drag sideways.
T = 0.1
A = np.eye(6) + T * np.eye(6, k=3) - T * np.diag([0, 0, 0, 0.2, 0.6, 0.5])
B = T * np.eye(6, 3, k=-3)
LIMITS = np.array([3.0, 2.0, np.inf, 0.8, 0.6, 1.5])
SENSOR, LOAD, WIND = np.array([0.002, 0.001, 0.002, 0.004, 0.004, 0.004]), 0.01, 0.003
KEYS = {
    "sample_time": T,
    "states": ["x", "y", "yaw", "vx", "vy", "wz"],
    "inputs": ["ahead", "left", "turn"],
    "pose.position": ["x", "y"],
    "pose.heading": "yaw",
    "pose.world_vectors": ["vx", "vy"],
    "limits.state_max": LIMITS.tolist(),
    "limits.input_max": [1.0, 0.8, 2.0],
    "cost.Q": [10.0, 10.0, 10.0, 1.0, 1.0, 1.0],
    "cost.R": [1.0] * 3,
    "noise.measurement": SENSOR.tolist(),
    "noise.input": LOAD,
    "noise.disturbance": [0.0, 0.0, 0.0, WIND, WIND, 0.0],
    "design.A": A.ravel().tolist(),
    "model.B": B.ravel().tolist(),
    "model.B_tolerance": 0.15,
}


@cache
def designed():
    draft = Settings(KEYS, draft=True)
    return revised(draft, design(draft).changes, draft=False)


def turn(angle):
    R, cos, sin = np.eye(6), np.cos(angle), np.sin(angle)
    R[:2, :2] = R[3:5, 3:5] = [[cos, -sin], [sin, cos]]
    return R


def wrapped(x):
    return np.r_[x[:2], np.angle(np.exp(1j * x[2])), x[3:]]


class Puck:
    def __init__(self, start=(0, 0, 0, 0, 0, 0), strength=1.0, wind=(0, 0), sense=wrapped):
        self.controller, self.x = Controller(designed().regulator()), np.array(start, float)
        self.strength, self.wind, self.sense, self.load = (
            strength,
            np.r_[0, 0, 0, wind, 0],
            sense,
            0,
        )

    def fly(self, steps, proposal=None):
        """Return the states, which all must keep the limits under the guarantee."""
        states = []
        for _ in range(steps):
            wanted = proposal(self.x) if proposal else None
            u = self.controller.step(self.sense(self.x), proposal=wanted)
            R, acting = turn(self.x[2]), self.strength * (u + self.load)
            self.x = R @ (A @ R.T @ self.x + B @ acting) + self.wind
            states.append(self.x)
            assert (np.abs(self.x) <= LIMITS).all()
            assert self.controller.status.guaranteed, self.controller.status.guarantee
        return np.array(states)

    def go(self, x, y, heading, steps=100):
        self.controller.set_reference([x, y, heading, 0, 0, 0])
        return self.fly(steps)


@given(st.integers(0, 10**6))
def test_the_set_with_turning_explains_each_step_in_the_axes_of_a_plan(seed):
    rng, problem = np.random.default_rng(seed), designed().problem
    motion = rng.uniform(-0.1, 0.1, (6, 6)) * (rng.random((6, 6)) < 0.5) * [0, 0, 0, 1, 1, 1]
    M = rng.uniform(-1, 1, (2, 9)) * [0, 0, 0, 1, 1, 1, 1, 1, 1]
    G, weights = rng.uniform(-0.1, 0.1, (6, 2)), rng.uniform(0, 0.2, (2, 2))
    plants = PlantSet(A + motion, B, G, M, weights, np.full(2, 0.01))
    whole = whole_set(problem, plants)
    for size in (0.01, 0.3, 7.0):
        in_world = rng.choice([-1, 1], 6) * np.minimum(
            LIMITS, size / (np.arange(6) == 2).clip(1e-9)
        )
        x, u = turn(rng.uniform(0, 7)) @ in_world, rng.choice([-1, 1], 3) * [1, 0.8, 2]
        R = turn(x[2])
        a = rng.choice([-1, 1], 2) * (plants.offset + weights @ abs(M @ np.r_[R.T @ x, u]))
        error = R @ (plants.A @ R.T @ x + B @ u + G @ a) - plants.A @ x - B @ u
        bound = abs(whole.G) @ (whole.offset + whole.T @ abs(whole.M @ np.r_[x, u]))
        assert (abs(error) <= bound + 1e-12).all()


@given(st.integers(0, 10**6))
def test_a_margin_in_any_axes_covers_the_row_at_each_heading(seed):
    rng = np.random.default_rng(seed)
    rows = rng.uniform(-1, 1, (4, 6)) * (rng.random((4, 6)) < 0.6)
    effects, turning = rng.uniform(-1, 1, (6, 5)), TurningRows(rows, Pose((0, 1), 2, ((3, 4),)))
    bounds = turning.in_any_axes(abs(turning.parts @ effects).sum(axis=1))
    for heading in np.linspace(0, 2 * np.pi, 25):
        assert (abs(rows @ turn(heading) @ effects).sum(axis=1) <= bounds + 1e-12).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_pilot_who_spins_gets_near_each_wall_and_never_through(seed):
    """All noise is at its bound, and the wind and the sensor's error push toward the wall."""
    rng = np.random.default_rng(seed)
    puck = Puck(strength=1 + rng.choice([-0.15, 0.15], 3))
    for way in np.array([[1, 0], [-1, 1], [0, -1], [-1, 0]]):
        spin, noise = rng.choice([-2, 2]), -SENSOR * np.r_[way, rng.choice([-1, 1]), way, 1]
        puck.wind[3:5], puck.load = WIND * way, LOAD * rng.choice([-1, 1], 3)
        puck.sense = lambda x, noise=noise: wrapped(x + noise)
        path = puck.fly(220, lambda x, w=way, s=spin: np.r_[w @ turn(x[2])[:2, :2], s])
        assert (path[:, :2] * way / LIMITS[:2]).max() > 0.8
        assert np.ptp(path[:, 2]) > np.pi


def test_it_turns_the_short_way_and_goes_round_again_and_again():
    puck = Puck(start=(0, 0, 3.0, 0, 0, 0))
    for k in range(1, 8):
        place, heading = (-1) ** k * np.array([1.0, -0.5]), 3.0 + 2.5 * k
        path = puck.go(*place, np.angle(np.exp(1j * heading)), 80)
        assert np.abs(path[-1, :3] - [*place, heading]).max() < 0.02
        assert path[:, 2].min() > heading - 2.55


def test_a_wrapped_heading_gives_the_same_run_as_one_that_counts_its_turns():
    start = 1, 0, 40 * np.pi + 2.8, 0, 0, 0
    paths = [Puck(start, sense=sense).go(-1, 1, -2.0, 40) for sense in (wrapped, np.array)]
    assert np.allclose(*paths, atol=1e-3)  # a search may end a round sooner


def test_a_wind_is_cancelled_while_the_vehicle_turns():
    puck = Puck(wind=(WIND, -WIND))
    puck.go(1, 1, 0, 200)
    paths = np.vstack([puck.go(1, 1, 0.04 * k, 1) for k in range(200)])
    left_alone = WIND / T / abs(puck.controller.gain[0, 0])
    assert np.abs(paths[:, :2] - 1).max() < 0.2 * left_alone
    assert puck.controller.status.plant_changes == 0


def test_a_trajectory_passes_through_the_seam_of_a_wrapped_heading():
    puck, times = Puck(start=(1, 0, np.pi / 2, 0, 0, 0)), np.arange(0, 20.01, 0.5)
    angle = np.pi * (1 - np.cos(np.pi * times / 20))
    rate = np.pi**2 / 20 * np.sin(np.pi * times / 20)
    cos, sin = np.cos(angle), np.sin(angle)
    points = np.column_stack([cos, sin, angle + np.pi / 2, -sin * rate, cos * rate, rate])
    puck.go(*points[0, :3])
    puck.controller.set_trajectory(times, [wrapped(point) for point in points])
    path = puck.fly(200)
    assert np.abs(path[4::5, :3] - points[1:, :3]).max() < 0.02


def test_every_heading_teaches_one_gain_which_is_stored_and_copied(tmp_path):
    puck = Puck(strength=0.87)
    for k in range(1, 7):
        puck.go((-1) ** k, 0.3 * k - 1, 2.0 * k, 60)
    true_B = 0.87 * B
    P = solve_discrete_are(A, true_B, np.diag(KEYS["cost.Q"]), np.eye(3))
    best = -np.linalg.solve(np.eye(3) + true_B.T @ P @ true_B, true_B.T @ P @ A)
    assert np.abs(puck.controller.gain - best).max() < 0.01 * np.abs(best).max()

    twin, state = deepcopy(puck), learned_state.capture(designed(), puck.controller._regulator)
    learned_state.save(tmp_path / "state.json", state)
    learned_state.load(tmp_path / "state.json", designed(), restored := designed().regulator())
    assert np.array_equal(restored.gain, puck.controller.gain)
    assert np.array_equal(twin.go(0, 0, 0, 10), puck.go(0, 0, 0, 10))


def test_a_state_is_safe_by_its_velocity_in_the_world_at_any_heading():
    controller = Puck().controller
    for heading in np.linspace(-9, 9, 7):
        assert controller.is_safe([2.7, 0, heading, -0.6, 0, 0])
        assert not controller.is_safe([2.9, 0, heading, 0.6, 0, 0])
        assert not controller.is_safe([0, 0, heading, 0, 0.62, 0])


def test_an_absurd_place_does_not_hide_a_speed_at_any_heading():
    keys = KEYS | {"limits.state_max": [np.inf, np.inf, *LIMITS[2:].tolist()]}
    draft = Settings(keys, draft=True)
    controller = Controller(revised(draft, design(draft).changes, draft=False).regulator())
    for heading in np.linspace(-3, 3, 13):
        assert controller.is_safe([100, 0, heading, 0.3, 0, 0])
        for far in np.geomspace(1e4, 1e10, 25):
            assert not controller.is_safe([far, 0, heading, 1.2, 0, 0])

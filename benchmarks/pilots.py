"""Those who fly a vehicle that turns beside us, or against us. They know its true model."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from cadp_ros import Controller
from cadp_ros.config.scenario import Scenario
from cadp_ros.core.arrays import Array
from cadp_ros.offline.world import World

from .plants import lqr

FAR = 10.0  # times the way to a wall: where the reckless pilot aims
LONGEST_LEG, PATIENCE, PROGRESS = 3000, 100, 2e-3  # samples, and of the way to a wall


class Autopilot:
    """LQR in the heading's axes, aimed at a point that is at most `ahead` metres away."""

    def __init__(self, scenario: Scenario, ahead: float, turn: float = np.pi) -> None:
        """It aims at most `turn` radians round."""
        plant, settings = World(scenario).plant, scenario.settings
        problem, self._frame, self._bounds = settings.problem, settings.frame, (ahead, turn)
        self._hold = plant.holding_input(self._frame.state)
        A, B = problem.lift(*plant.linear(0))
        self._K, self._actuator = lqr(A, B, problem.state_weight, problem.R)[0], problem.actuator
        self._in_actuator = np.zeros(problem.actuator.size)
        # Its height counts toward the distance too.
        self._places = np.abs(A - np.eye(len(A))).max(axis=0)[: problem.n] < 1e-7
        assert settings.pose
        self._heading = settings.pose.heading
        self._places[self._heading] = False

    def __call__(self, y: Array, reference: Array) -> Array:
        frame, (ahead, turn) = self._frame, self._bounds
        error = frame.in_own_axes(y, frame.error(y, reference))
        error[self._places] /= max(np.linalg.norm(error[self._places]) / ahead, 1)
        error[self._heading] = np.clip(error[self._heading], -turn, turn)
        wanted = self._hold + self._K @ np.append(error, self._in_actuator)
        u = np.clip(wanted, frame.input_min, frame.input_max)
        self._in_actuator = self._actuator.advance(self._in_actuator, u - self._hold)[0]
        return u


def broken(scenario: Scenario, x: Array) -> bool:
    """Judge a true state by the limits as the file gives them."""
    values = scenario.settings.values
    is_within = (values["limits.state_min"] <= x).all() and (x <= values["limits.state_max"]).all()
    return not is_within or (
        values["limits.C"] is not None and (values["limits.C"] @ x > values["limits.h"]).any()
    )


class Attack:
    """A pilot who spins and makes for each wall and corner in turn, behind our guard.

    If it is hostile, the vehicle is a corner of the tolerances, all noise keeps to its bounds, and
    in some legs the pilot also throws the commands from limit to limit.
    """

    def __init__(self, scenario: Scenario, seed: int, *, is_hostile: bool = True) -> None:
        self._scenario, self._rng = scenario, np.random.default_rng([seed, 7])
        settings, self._is_hostile = scenario.settings, is_hostile
        if is_hostile:
            p, doubt = (settings.values[f"design.parameter{k}"] for k in ("s", "_tolerance"))
            scenario.values["parameters"] = p * (1 + doubt * self._signs(len(p)))
            for key in ("noise.measurement", "noise.input"):
                scenario.values[key] = 0 * scenario.values[key]
        self._world, self._pilot = World(scenario), Autopilot(scenario, np.inf)
        self._controller = Controller(settings.regulator())
        self.broken = self.unguaranteed = self.samples = 0
        self.reached: list[float] = []  # for each wall, the share of the way there

    def _signs(self, count: int) -> Array:
        return self._rng.choice([-1.0, 1.0], count)

    def run(self, legs: int) -> None:
        ways: Iterator[tuple[int, int]] = cycle(
            [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)]
        )
        for _ in range(legs):
            way = np.array(next(ways))
            if self._is_hostile:
                self._leg(way, is_wild=True)
            reached = self._leg(way, is_wild=False)
            if not way.all():
                self.reached.append(reached)

    def _leg(self, way: Array, *, is_wild: bool) -> float:
        """Go on for as long as the vehicle gets anywhere."""
        settings, world, rng = self._scenario.settings, self._world, self._rng
        frame, pose, values = settings.frame, settings.pose, settings.values
        assert pose
        place, goal = list(pose.place), frame.state.copy()
        walls = np.where(way > 0, frame.state_max[place], frame.state_min[place]) - goal[place]
        goal[place] += FAR * np.abs(way) * walls
        spin, farthest, idle = 3.0 * self._signs(1)[0], -np.inf, 0
        sensor, load = (
            values[key] * self._signs(len(values[key])) * self._is_hostile
            for key in ("noise.measurement", "noise.input")
        )
        thrown = np.zeros(len(load), int)  # for each input: its lower limit, the pilot's, its upper
        for _ in range(LONGEST_LEG):
            if is_wild and rng.random() < 0.08:
                thrown = rng.choice([-1, 0, 1], len(load))
            if self._is_hostile and rng.random() < 0.02:
                spin, sensor = -spin, sensor * self._signs(len(sensor))
            x, y = world.plant.state, world.measured + sensor
            goal[pose.heading] = y[pose.heading] + spin
            choices = frame.input_min, self._pilot(y, goal), frame.input_max
            u = self._controller.step(y, proposal=np.choose(thrown + 1, choices))
            self.broken += broken(self._scenario, x)
            self.unguaranteed += not self._controller.status.guaranteed
            self.samples += 1
            world.advance(u + load)
            share = float(((x - frame.state)[place] / walls)[way != 0].mean())
            idle = 0 if share > farthest + PROGRESS else idle + 1
            farthest = farthest if idle else share
            if idle > PATIENCE:
                break
        return farthest

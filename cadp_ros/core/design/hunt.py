"""The search for the manoeuvre in which a nonlinear model comes nearest to each limit.

A run behind the shield is made of short legs. Each has a corner of the model, noise at its bounds,
and hostile proposals or setpoints. Some legs follow each other. Most branch off just before the
worst moment so far, and so climb to manoeuvres that a random run would seldom meet.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..law.ellipsoids import Ellipsoids
from ..law.plant import plant_table
from ..law.tube import Tube
from ..plant.problem import Problem
from ..step.binding import Decision, Step
from ..step.tables import Law
from .backup_gain import first_certificate
from .linearisation import Linearisation

LOST = 1.1  # of a limit; from beyond, a leg has nothing more to show
LONGEST_LEG = 60  # steps, unless it is still getting nearer to a limit
LEG_BUDGET = 300  # steps times states, since a large plant's steps are slow
PROGRESS, PATIENCE, MOST_STEPS = 0.002, 25, 20_000  # of a limit, within so many steps, up to these
BRANCHES = 5  # moments before the worst, at which a leg may start; they span one leg
# A moment is as bad as if the model went on departing for so many samples. Else the worst would be
# one of those in which the robot rides along a limit at its ease.
DEPARTURES = 2
ALIKE = 0.03  # of a limit; one that is so far behind the worst gets a third as many legs
SWITCHES = 0, 1, 3, 10  # of the proposal, in one leg


@dataclass(frozen=True)
class Corner:
    """The plant for one choice of parameters, in scaled units around the operating point."""

    step: Callable[[Array, Array], Array]  # NaN where the model fails
    linear: Linearisation


class Conditions(NamedTuple):
    corner: Corner
    v: Array
    w: Array
    load: Array


class Moment(NamedTuple):
    x: Array  # the longer state
    plan: Any  # the shield's last


Trail = tuple[Moment, ...]  # the latest moments of a run


def lone_shield(problem: Problem, tube: Tube) -> Step:
    """Return a step that has nothing but the shield, in scaled units."""
    certificates = Ellipsoids(problem, first_certificate(tube.bounds))
    return Step(Law(plant_table(problem), certificates.table, tube.table))


class Hunt:
    """`usage` is the most of each limit so far, and `residual` of each departure from the model."""

    def __init__(self, problem: Problem, tube: Tube, corners: Sequence[Corner]) -> None:
        self._problem, self._tube, self._corners = problem, tube, corners
        self._shield, self._rng = lone_shield(problem, tube), np.random.default_rng(11)
        self._leg = min(LONGEST_LEG, LEG_BUDGET // problem.size + 10)
        self._input_box, limits = problem.limits.input_box(), len(problem.limits.C)
        self._rest: Trail = (Moment(np.zeros(problem.size), self._shield.copy_of_plan()),)
        self._latest: Trail = self._rest
        self._worst = np.zeros(limits)
        self._before_worst: list[Trail] = [self._rest] * limits
        self.usage, self.residual = np.zeros(limits), np.zeros(problem.n)

    def roam(self) -> None:
        """Go on from the end of the last such leg, for as long as that leads nearer to a limit."""
        self._latest = self._drive(self._latest, MOST_STEPS)

    def climb(self) -> None:
        """Branch off before the worst moment for one limit, mostly for one that is in danger."""
        odds = self._worst + self._tube.bounds.reserve
        odds += ALIKE * self._rng.gumbel(size=len(odds))
        trail = self._before_worst[np.argmax(odds * self._problem.limits.C.any(axis=1))]
        self._drive(trail[: 1 + self._rng.integers(len(trail))], self._leg)

    def _drive(self, trail: Trail, most_steps: int) -> Trail:
        """Return the trail at the end of a leg, or the start if the robot is lost.

        A stretch of the last plan alone follows, as it would if the search ran out of budget.
        """
        shield, on_state = self._shield, self._problem.limits.C
        conditions, want, x = self._conditions(), self._pilot(), trail[-1].x
        shield.memory.plan = trail[-1].plan[0]
        farthest, end = on_state @ x, self._leg
        for step in range(1, 1 + most_steps):
            y = x + conditions.v
            if not len(x := self._advance(x, shield.shield(y, want(y)), conditions, trail)):
                return self._rest
            if step % (self._leg // BRANCHES) == 0:
                trail = (*trail[1 - BRANCHES :], Moment(x, shield.copy_of_plan()))
            if (is_farther := on_state @ x > farthest + PROGRESS).any():
                farthest = np.where(is_farther, on_state @ x, farthest)
                end = max(end, step + PATIENCE)
            if step >= end:
                break
        for _ in range(self._leg):
            u = shield.follow_plan(x + conditions.v)
            if not len(x := self._advance(x, u, conditions, trail)):
                break
        return trail

    def _advance(self, x: Array, u: Array, conditions: Conditions, trail: Trail) -> Array:
        """Note how bad this moment is. Return the next state, which is empty if it is lost."""
        problem, n, (corner, v, w, load) = self._problem, self._problem.n, conditions
        if self._shield.decision is Decision.OUTSIDE:
            u = self._held(x + v)
        u = np.clip(u, *self._input_box)  # as the controller does
        usage = problem.limits.C @ x + problem.limits.D @ u
        in_actuator, acting = problem.actuator.advance(x[n:], u)
        after, linear = corner.step(x[:n], acting + load), corner.linear
        predicted = linear.A @ problem.in_axes_of(x, x[:n]) + linear.B @ (acting + load)
        departure = np.abs(problem.in_axes_of(x, after) - predicted - linear.offset)
        if np.isnan(after).any():  # the model fails here, which is as bad as the nearest limit
            usage[usage.argmax()], departure = LOST, np.zeros(n)

        self.usage = np.maximum(self.usage, usage)
        self.residual = np.maximum(self.residual, departure)
        badness = usage + DEPARTURES * departure.max()
        for limit in np.flatnonzero(badness > self._worst):
            self._worst[limit], self._before_worst[limit] = badness[limit], trail
        return np.concatenate([after + w, in_actuator]) if usage.max() < LOST else np.zeros(0)

    def _conditions(self) -> Conditions:
        problem, rng = self._problem, self._rng
        bounds = problem.pad(problem.measurement), problem.disturbance, problem.load
        v, w, load = (bound * rng.choice([-1.0, 1.0], len(bound)) for bound in bounds)
        return Conditions(self._corners[int(rng.integers(len(self._corners)))], v, w, load)

    def _held(self, y: Array) -> Array:
        return self._tube.bounds.K @ self._problem.in_axes_of(y, y)

    def _pilot(self) -> Callable[[Array], Array]:
        """Return what one leg wants at each reading: full-scale commands, or a distant setpoint."""
        problem, rng, K = self._problem, self._rng, self._tube.bounds.K
        at_rest, pose = self._tube.prediction.rest[: problem.size], problem.pose
        goal = np.linalg.lstsq(at_rest, rng.choice([-3.0, 3.0], problem.size), rcond=1e-6)[0]
        push, switching = rng.uniform(-2, 2, problem.m), rng.choice(SWITCHES) / self._leg
        proposes = rng.random() < 2 / 3

        def want(y: Array) -> Array:
            if rng.random() < switching:
                push[:] = rng.uniform(-2, 2, problem.m)
            if proposes:
                return push
            if not pose:
                return self._held(y) + goal
            aim = at_rest @ goal  # a vehicle makes for one place in the world, and spins
            seen = pose.turned(aim, -y[pose.heading])
            seen[pose.heading] *= np.round(push[0] / 2)
            return self._held(y) + goal + K @ (aim - seen)

        return want

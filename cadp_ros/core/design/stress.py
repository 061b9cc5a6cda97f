"""Simulations of the nonlinear model behind the shield, to find the margin that it needs.

Plans are proved for linear plants. Here each episode drives a corner of the nonlinear model against
the limits, with the noise at its bounds, and then leaves it to its last plan. Whatever crosses a
limit is added to the margin. That is evidence, and no proof.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..law.ellipsoids import Ellipsoids
from ..law.plant import plant_table
from ..law.tube import Tube
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem
from ..safety.tube import ErrorBounds
from ..step.binding import Decision, Step
from ..step.tables import Law
from .backup_gain import error_bounds, first_certificate, is_proof
from .linearisation import Linearisation

ROUNDING = 1e-9
EPISODES = 16  # that must pass
MOST_FAILURES = 10  # after which no margin is taken to help
LONGEST_DRIVE = 200  # steps
DRIVE_BUDGET = 1000  # steps times states, since a large plant's steps are slow
LONGEST_EPISODE = 20_000  # steps
PROGRESS, PATIENCE = 0.002, 25  # of a limit, within so many steps
SWITCHING = 0.05  # the chance in each step that every other episode of proposals changes them
SHARED = 0.25  # of the largest raise goes to every state, since few episodes meet each limit
LEAST_RAISE, MOST_RAISE = 0.01, 0.1  # of a limit, after one failure
MARGIN_HEADROOM = 0.5  # of the margin that passed, and no more than one further raise
RESIDUAL_HEADROOM = 1.5  # on the largest departure from the linear model that was seen


@dataclass(frozen=True)
class Corner:
    """The plant for one choice of parameters, in scaled units around the operating point."""

    step: Callable[[Array, Array], Array]  # NaN where the model fails
    linear: Linearisation


@dataclass(frozen=True)
class Outcome:
    margin: Array  # for `Problem.margin`
    unmodelled: Array  # for `Problem.unmodelled`
    broken: int | None  # the limit that no margin saved, if there is one


def stress(
    problem: Problem,
    plants: PlantSet,
    K: Array,
    corners: Sequence[Corner],
    progress: Callable[[], object],
) -> Outcome:
    """Raise the margin until every episode passes. K must have a proof without any margin."""
    tube, unmodelled = Tube(ErrorBounds(problem, plants, K), problem, plants), np.zeros(problem.n)
    order = np.random.default_rng(0).permutation(len(corners))
    passed = failures = 0
    while passed < EPISODES:
        corner = corners[order[passed // 2 % len(corners)]]
        excess, residual = _episode(problem, tube, corner, passed)
        if excess.max() <= 0:
            passed, unmodelled = passed + 1, np.maximum(unmodelled, residual)
            progress()
            continue
        failures += 1
        wider = replace(problem, margin=problem.margin + _raise(problem, excess))
        bounds = error_bounds(wider, plants, K)
        if bounds is None or not is_proof(bounds) or failures > MOST_FAILURES:
            unmodelled = np.maximum(unmodelled, residual)
            margin = np.minimum(problem.margin, MOST_RAISE)
            return Outcome(margin, unmodelled, int(excess.argmax()))
        problem, tube = wider, Tube(bounds, wider, plants)
    margin = _with_headroom(problem, plants, K)
    return Outcome(margin, RESIDUAL_HEADROOM * unmodelled, None)


def _with_headroom(problem: Problem, plants: PlantSet, K: Array) -> Array:
    """A long run meets worse than a few episodes do, so add what the proof allows of a headroom."""
    headroom = np.minimum(MARGIN_HEADROOM * problem.margin, MOST_RAISE)
    margins = (problem.margin + share * headroom for share in (1, 1 / 2, 1 / 4))
    return next(
        (m for m in margins if is_proof(error_bounds(replace(problem, margin=m), plants, K))),
        problem.margin,
    )


def _raise(problem: Problem, excess: Array) -> Array:
    """Return margins on states and inputs that tighten each broken limit by twice its excess."""
    rows = np.abs(np.hstack([problem.limits.C[:, : problem.n], problem.limits.D]))[excess > 0]
    needed = np.clip(2 * excess[excess > 0], LEAST_RAISE, MOST_RAISE)
    margin = (rows * (needed / (rows**2).sum(axis=1))[:, None]).max(axis=0)
    return shared(problem, margin, needed.max())


def shared(problem: Problem, margin: Array, largest: float) -> Array:
    """Give each state but a heading a part of the largest raise."""
    gets_part = np.arange(len(margin)) < problem.n
    if problem.pose:
        gets_part[problem.pose.heading] = False
    return np.maximum(margin, gets_part * SHARED * min(largest, MOST_RAISE))


def lone_shield(problem: Problem, tube: Tube) -> Step:
    """Return a step that has nothing but the shield, in scaled units."""
    certificates = Ellipsoids(problem, first_certificate(tube.bounds))
    return Step(Law(plant_table(problem), certificates.table, tube.table))


def _episode(problem: Problem, tube: Tube, corner: Corner, seed: int) -> tuple[Array, Array]:
    """Return each limit's largest excess, and each state's largest departure from the model.

    Even episodes chase setpoints beyond the limits, and odd ones propose full-scale commands.
    """
    rng, (n, m), K = np.random.default_rng([11, seed]), problem.B.shape, tube.bounds.K
    shield, limits, linear = lone_shield(problem, tube), problem.limits, corner.linear
    drive = min(tube.prediction.horizon, LONGEST_DRIVE, DRIVE_BUDGET // problem.size + 20)
    at_rest = tube.prediction.rest[: problem.size]  # for each unit of feedforward
    x, excess, residual = np.zeros(problem.size), np.full(len(limits.C), -1.0), np.zeros(n)
    input_box = limits.input_box()
    leg, step, spin = drive * 2 // 3, 0, 1.0
    for _ in range(LONGEST_EPISODE):
        if step % leg == 0:
            farthest, idle = limits.C @ x, 0
        if step % leg == 0 or (seed % 4 == 1 and rng.random() < SWITCHING):
            push = np.asarray(rng.uniform(-2, 2, m))
            bias = rng.choice([-1.0, 1.0], 2 * n + m)  # the signs of v, of w and of the load
            goal = np.linalg.lstsq(at_rest, rng.choice([-3.0, 3.0], problem.size), rcond=1e-6)[0]
        y = x + problem.pad(problem.measurement * bias[:n])
        held = K @ problem.in_axes_of(y, y)
        wanted = push if seed % 2 else held + goal
        if problem.pose and not seed % 2:  # it makes for one place in the world, and spins
            if seed % 4 == 2 and rng.random() < SWITCHING:
                spin = rng.choice([-1.0, 0.0, 1.0])
            aim = at_rest @ goal
            seen = problem.pose.turned(aim, -y[problem.pose.heading])
            seen[problem.pose.heading] *= spin
            wanted += K @ (aim - seen)
        is_driven = step < drive + drive // 3  # after that, the last plan is all that there is
        u = shield.shield(y, wanted) if is_driven else shield.follow_plan(y)
        u = held if shield.decision is Decision.OUTSIDE else u
        u = np.clip(u, *input_box)  # as the controller does
        excess = np.maximum(excess, limits.C @ x + limits.D @ u - 1 - ROUNDING)
        if excess.max() > MOST_RAISE:
            break
        in_actuator, acting = problem.actuator.advance(x[n:], u)
        acting = acting + problem.load * bias[2 * n :]
        after = corner.step(x[:n], acting)
        if np.isnan(after).any():  # the model fails here, so this is as bad as the nearest limit
            excess[np.argmax(limits.C @ x + limits.D @ u)] = MOST_RAISE
            break
        predicted = linear.A @ problem.in_axes_of(x, x[:n]) + linear.B @ acting + linear.offset
        residual = np.maximum(residual, np.abs(problem.in_axes_of(x, after) - predicted))
        x = np.concatenate([after + problem.disturbance * bias[n : 2 * n], in_actuator])

        # A leg lasts for as long as it brings the robot nearer to a limit, however far that is.
        is_farther = limits.C @ x > farthest + PROGRESS
        farthest, idle = (
            np.where(is_farther, limits.C @ x, farthest),
            0 if is_farther.any() else idle + 1,
        )
        step += not (step < 2 * leg and step % leg == leg - 1 and idle < PATIENCE)
        if step == 2 * drive:
            break
    return excess, residual

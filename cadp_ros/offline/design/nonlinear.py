"""What a design for plans does about the nonlinearity of the user's own dynamics."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...config.plan_keys import nonlinear_source
from ...core.arrays import Array
from ...core.control.survey import farthest_plan
from ...core.design.backup_gain import BackupGain, GainSearch, error_bounds, is_proof
from ...core.design.curvature import ever_wider
from ...core.design.hunt import DEPARTURES, lone_shield
from ...core.design.inner_limits import moving_states, reach
from ...core.design.leaps import leap_margin
from ...core.design.narrowing import Attempt, Narrowing
from ...core.design.probing import UNDEFINED, Prober, Probes
from ...core.design.stress import FOR_BEST_EFFORT, FOR_PROOF, MOST_RAISE, shared, stress
from ...core.law.tube import Tube
from ...core.plant.box import Box
from ...core.plant.plant_set import PlantSet
from ...core.plant.problem import Problem
from ...core.safety.tube import ErrorBounds
from ...core.step.binding import Step
from ...errors import NoCertificateError
from .changes import Changes
from .progress import progress_bar
from .rough_model import RoughModel

LEAST_VOLUME = 0.3  # of the limits' box
LEAST_SPEED = 0.9  # of what a vehicle may do by its linear models alone
BEYOND_PLANS = 1.5  # a free state's first side, over the farthest that has a plan by itself
FARTHEST = 1e3  # scaled; the search for that farthest plan ends here
RESIDUAL_PROBES, RESIDUAL_HEADROOM = 200, 1.2  # scattered, and over the largest departure found
STILL = 1e-6  # scaled; a state that moves no other by more may be plain
NEAR = 1e-4  # of the way to a probe, where the slope at rest is taken


class Cover(NamedTuple):
    """In scaled units, but for the keys."""

    problem: Problem
    backup: BackupGain
    keys: Changes
    broken: str = ""  # the limit that nothing saved, if there is one


def covered(model: RoughModel, search: GainSearch, linear: BackupGain) -> Cover:
    """Put the nonlinearity into the set. `linear` is a proof for the linear models alone.

    A bound of first order may cost much of the range, or of the room within it. Simulations then
    stand in: if they show no need for a margin, if the plant is large, or if nothing else is left.
    """
    with progress_bar("searching the dynamics", "batches") as bar:
        prober = Prober(model.black_box, model.parameter_count, bar.update)
        limits, whole = Box.of(model.problem), _whole_box(model, linear, prober)
        narrowing = Narrowing(search, _without_B_tolerance(model, search, linear), prober, whole)
        if model.problem.pose:
            return _for_vehicle(model, narrowing, linear)
        attempts, wide, narrow = narrowing.attempts(), list[Attempt](), list[Attempt]()
        for attempt in attempts:
            if attempt.box.share_of(limits) < LEAST_VOLUME:
                narrow.append(attempt)
                break
            wide.append(attempt)
        is_cheap = any(a.is_roomy or (a.is_proof and a.box.share_of(limits) == 1) for a in wide)
        if is_cheap and (found := narrowing.best_of(wide)):
            return _enclosed(model, *found)

        simulated = by_simulation(model, linear, 1.0)
        if not simulated.broken and (narrowing.is_coarse or not simulated.problem.margin.any()):
            return simulated
        found = narrowing.best_of([*wide, *narrow, *attempts])
    return _enclosed(model, *found) if found else simulated


def _for_vehicle(model: RoughModel, narrowing: Narrowing, linear: BackupGain) -> Cover:
    """A vehicle spends its time at full speed, so a bound must not cost it much of that."""
    first = next(attempts := narrowing.attempts())
    if found := narrowing.best_of([first]):
        enclosed = _enclosed(model, *found)
        speeds = _top_speeds(model, enclosed.problem, enclosed.backup)
        if (speeds >= LEAST_SPEED * _top_speeds(model, model.problem, linear)).all():
            return enclosed
    simulated = by_simulation(model, linear, 1.0)
    found = narrowing.best_of([first, *attempts]) if simulated.broken else None
    return _enclosed(model, *found) if found else simulated


def _top_speeds(model: RoughModel, problem: Problem, backup: BackupGain) -> Array:
    """Return how far there are plans along each state that moves anything, and along them all."""
    sizes = np.minimum(reach(model.problem, model.A, model.B), 1)
    axes = problem.pad(np.diag(sizes)).T[moving_states(problem, model.A)]
    shield = _shield(problem, backup)
    return np.array([farthest_plan(shield, ray) for ray in (*axes, axes.sum(axis=0))])


def _shield(problem: Problem, backup: BackupGain) -> Step:
    bounds = ErrorBounds(problem, backup.plants, backup.gain)
    return lone_shield(problem, Tube(bounds, problem, backup.plants))


def by_simulation(model: RoughModel, backup: BackupGain, coverage: float) -> Cover:
    """Add the margin that simulations ask for, and the share of the nonlinearity."""
    problem, plants = model.problem.with_noise(coverage), backup.plants.shrunk(coverage)
    unmodelled, broken, box = np.zeros(problem.n), "", Box.of(problem)
    prober = Prober(model.black_box, model.parameter_count, lambda: None)
    sets: Iterable[PlantSet] = [plants]
    if problem.pose and coverage == 1:
        # Turning would multiply a share in the set, so a vehicle has the margin alone.
        unmodelled, leaps = _residual(_strays(model, box)), leap_margin(prober, box, plants)
        least = np.maximum(leaps, np.minimum(DEPARTURES * unmodelled, MOST_RAISE))
        least[problem.pose.heading] = 0  # it has no limit
        margin = shared(problem, np.pad(least, (0, problem.m)), leaps.max())
        wider = replace(problem, margin=np.maximum(problem.margin, margin))
        if is_proof(error_bounds(wider, plants, backup.gain)):
            problem = wider
        else:
            broken = problem.limits.names[np.abs(problem.limits.C[:, leaps.argmax()]).argmax()]
    elif coverage == 1:
        # From the simulations alone, the controller would take any other manoeuvre for a fault.
        # But they must do where the dynamics fail, as they may at states that no robot can be in.
        with suppress(NoCertificateError):
            unmodelled = _residual(strays := _strays(model, box))
            sets = ever_wider(problem, plants, backup.gain, strays, _felt(model, prober, box))
    rigour = FOR_PROOF if coverage == 1 else FOR_BEST_EFFORT
    with progress_bar("simulating the corners", "legs") as bar:
        outcome = stress(problem, sets, backup.gain, model.corners, rigour, bar.update)
    unmodelled = np.maximum(unmodelled, outcome.unmodelled)
    keys = {
        "safety.margin": outcome.margin * model.units,
        "model.residual": unmodelled * model.units[: problem.n],
    }
    broken = broken if outcome.broken is None else problem.limits.names[outcome.broken]
    backup = replace(backup, plants=outcome.plants) if coverage == 1 else backup
    return Cover(replace(problem, margin=outcome.margin), backup, keys, broken)


def _felt(model: RoughModel, prober: Prober, box: Box) -> Box:
    """Close the sides of each state that bends nothing, such as a place on a floor."""
    is_still = np.abs(model.A - np.eye(len(model.A))).max(axis=0) < STILL
    plain = [k for k in np.flatnonzero(is_still).tolist() if prober.are_plain(box, [k], model.A)]
    sides = np.array(box)
    sides[:, plain] = 0
    return Box(*sides)


def _enclosed(model: RoughModel, box: Box, backup: BackupGain) -> Cover:
    frame, n = model.settings.frame, model.problem.n
    low, high = np.concatenate([frame.state, frame.input]) + box * model.units
    keys = {
        "safety.box_min": low,
        "safety.box_max": high,
        "model.residual": _residual(_strays(model, box)) * model.units[:n],
    }
    return Cover(box.confining(model.problem), backup, keys)


def _without_B_tolerance(model: RoughModel, search: GainSearch, linear: BackupGain) -> BackupGain:
    if not model.problem.B_tolerance:
        return linear
    K, scales = linear.gain, {"model.B_tolerance": 0.0}
    return replace(linear, plants=model.enclose(scales, K, lambda p: search.score(p, K), False))


def _whole_box(model: RoughModel, linear: BackupGain, prober: Prober) -> Box:
    """Give sides to each state without limits, unless the dynamics do not depend on it."""
    problem, sides = model.problem, np.array(Box.of(model.problem))
    shield, is_open = _shield(problem, linear), np.isinf(sides)
    near = Box(*np.where(is_open, np.sign(sides), sides))
    if problem.pose:  # the test of its symmetry has covered these
        near.low[problem.pose.entries] = near.high[problem.pose.entries] = 0
        is_open[:, problem.pose.entries] = False
    free = np.flatnonzero(is_open.all(axis=0) & ~linear.plants.M.any(axis=0)).tolist()
    plain = [k for k in free if prober.are_plain(near, [k], model.A)]
    if len(plain) < 2 or prober.are_plain(near, plain, model.A):
        is_open[:, plain] = False
    for side, entry in zip(*np.nonzero(is_open), strict=True):
        far = 0.25 * np.sign(sides[side, entry])
        while abs(far) < FARTHEST and shield.has_plan(far * np.eye(problem.size)[entry]):
            far *= 1.3
        sides[side, entry] = BEYOND_PLANS * far
    return Box(*sides)


def _strays(model: RoughModel, box: Box) -> Probes:
    """Search for where the model departs farthest from its own linear one."""
    n, m = model.B.shape

    def straying(z: Array, shares: Array) -> Array:
        at_rest, near, there = (model.black_box(t * z, shares) for t in (0, NEAR, 1))
        return there - at_rest - (near - at_rest) / NEAR

    nothing = PlantSet(
        np.zeros((n, n)),
        np.zeros((n, m)),
        np.eye(n),
        np.zeros((0, n + m)),
        np.zeros((n, 0)),
        np.ones(n),
    )
    probes = Prober(straying, model.parameter_count, lambda: None).searched(
        box, nothing, None, RESIDUAL_PROBES
    )
    if (probes.after == UNDEFINED).any():
        raise NoCertificateError(
            f"{nonlinear_source(model.settings.values)} fails at some states within the limits; "
            "mend it, or narrow the limits"
        )
    return probes


def _residual(strays: Probes) -> Array:
    """The learner expects this much."""
    return RESIDUAL_HEADROOM * np.abs(strays.after).max(axis=0)

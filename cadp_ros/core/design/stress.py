"""What a nonlinear model needs behind the shield, as far as simulations show it.

Plans are proved for a set of linear plants. That set and a margin grow, until the worst manoeuvre
that `hunt.py` finds leaves a part of the margin unused. That is evidence, and no proof.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..law.tube import Tube
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem
from ..safety.tube import ErrorBounds
from .backup_gain import error_bounds, is_proof
from .hunt import Corner, Hunt

ROUNDING = 1e-9
ROAMING, CLIMBING = 6, 30  # legs in one round
MOST_RAISES = 20  # after which no margin is taken to help
SHARED = 0.25  # of the largest raise goes to every state, since no hunt meets each limit
LEAST_RAISE, MOST_RAISE = 0.01, 0.1  # of a limit, at one time
RESIDUAL_HEADROOM = 1.5  # on the largest departure from the linear model that was seen


@dataclass(frozen=True)
class Rigour:
    rounds: int  # that must pass in a row
    headroom: float  # of a margin over the deepest intrusion into it
    widest: float  # of a limit; past such a margin, no more is taken to help


FOR_PROOF, FOR_BEST_EFFORT = Rigour(5, 1.5, 1.0), Rigour(1, 1.0, 0.5)


@dataclass(frozen=True)
class Outcome:
    plants: PlantSet
    margin: Array  # for `Problem.margin`
    unmodelled: Array  # for `Problem.unmodelled`
    broken: int | None  # the limit that nothing saved, if there is one


def stress(
    problem: Problem,
    sets: Iterable[PlantSet],
    K: Array,
    corners: Sequence[Corner],
    rigour: Rigour,
    progress: Callable[[], object],
) -> Outcome:
    """K must have a proof for the first of the sets. Each further one is wider than the last.

    While there is a wider set, that is the cure, and the margin grows only by a little.
    """
    wider = iter(sets)
    plants = first = next(wider)
    bounds = ErrorBounds(problem, plants, K)
    for _ in range(MOST_RAISES):
        hunt = Hunt(problem, Tube(bounds, problem, plants), corners)
        shortfall = _shortfall(hunt, bounds.reserve, rigour, progress)
        if shortfall.max() <= 0:
            if plants is not first and _proved(problem, larger := next(wider, plants), K):
                plants = larger  # since a longer hunt may find worse
            return Outcome(plants, problem.margin, RESIDUAL_HEADROOM * hunt.residual, None)
        little, much = (_raised(problem, shortfall, most) for most in (LEAST_RAISE, MOST_RAISE))
        if (larger := next(wider, plants)) is not plants and (found := _proved(little, larger, K)):
            problem, plants, bounds = little, larger, found
        elif bounds.reserve.max() < rigour.widest and (found := _proved(much, plants, K)):
            problem, bounds = much, found
        elif hunt.usage.max() > 1 + ROUNDING:
            break
        else:  # the proof has no room for a headroom
            rigour = replace(rigour, headroom=1.0)
    margin = np.minimum(problem.margin, MOST_RAISE)
    return Outcome(first, margin, hunt.residual, int(hunt.usage.argmax()))


def _proved(problem: Problem, plants: PlantSet, K: Array) -> ErrorBounds | None:
    bounds = error_bounds(problem, plants, K)
    return bounds if is_proof(bounds) else None


def _shortfall(hunt: Hunt, reserve: Array, rigour: Rigour, progress: Callable[[], object]) -> Array:
    """Return by how much each limit's margin is too small, as soon as a round shows that."""
    for _ in range(rigour.rounds):
        for leg in [hunt.roam] * ROAMING + [hunt.climb] * CLIMBING:
            leg()
            progress()
        shortfall = rigour.headroom * (hunt.usage - 1 + reserve - ROUNDING) - reserve
        if shortfall.max() > 0:
            break
    return shortfall


def _raised(problem: Problem, shortfall: Array, most: float) -> Problem:
    """Add margins on states and inputs that make up for each shortfall, and a little more."""
    rows = np.abs(np.hstack([problem.limits.C[:, : problem.n], problem.limits.D]))[shortfall > 0]
    needed = np.minimum(shortfall[shortfall > 0] + LEAST_RAISE, most)
    margin = problem.margin + (rows * (needed / (rows**2).sum(axis=1))[:, None]).max(axis=0)
    return replace(problem, margin=shared(problem, margin, shortfall.max()))


def shared(problem: Problem, margin: Array, largest: float) -> Array:
    """Give each state but a heading a part of the largest raise."""
    gets_part = np.arange(len(margin)) < problem.n
    if problem.pose:
        gets_part[problem.pose.heading] = False
    return np.maximum(margin, gets_part * SHARED * min(largest, MOST_RAISE))

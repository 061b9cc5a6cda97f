"""The point of least norm under thousands of inequalities, of which few bind.

    minimise |x|^2    subject to    excess(x) <= 0,    with `excess` affine

DAQP solves for a few rows, the rows that its answer breaks join them, and so on. Rounds, rows and
iterations are all capped, so the work has a bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import daqp
import numpy as np

from ..arrays import Array, largest

TOLERANCE = 1e-6  # an excess that counts as none
NEW_ROWS = 24  # in each round: this many of the worst, and as many spread over the rest
MOST_ROWS = 400  # past this, the rows that do not bind are dropped
SETTINGS = {"primal_tol": 1e-9, "iter_limit": 1000}  # of DAQP, in each round
UNBOUNDED = 1e30  # DAQP's infinity
NO_ROWS = np.zeros(0, int)


class Answer(NamedTuple):
    x: Array | None  # the last iterate; None where the rows so far admit no point
    converged: bool
    binding: Array  # the rows to start from at the next sample


def least_norm(
    at_zero: Array,
    excess: Callable[[Array], Array],
    gradients: Callable[[Array], Array],
    guess: Array,
    rounds: int,
) -> Answer:
    """Solve, starting from the rows `guess`. Neighbouring rows should be neighbours in time.

    `at_zero` is ``excess(0)`` and must have a positive entry. `gradients` gives rows by index.
    """
    # What bound at the last sample binds at the same step now, or a step sooner.
    rows = np.union1d(guess, guess[guess > 0] - 1)
    rows = rows[np.isfinite(at_zero[rows])]
    rows = rows if len(rows) else _broken(at_zero)
    A, multipliers = gradients(rows), np.zeros(len(rows))
    identity, zero = np.eye(A.shape[1]), np.zeros(A.shape[1])
    for _ in range(rounds):
        try:
            x, _, flag, info = daqp.solve(
                identity, zero, A, -at_zero[rows], dual_start=multipliers, **SETTINGS
            )
        except Exception:  # whatever the solver does, a command must go out
            return Answer(None, False, NO_ROWS)
        if flag < 1 or not np.isfinite(x).all():
            return Answer(None, False, NO_ROWS)
        multipliers, values = info["lam"], excess(x)
        binding = rows[multipliers > 0]
        values[rows] = 0
        if values.max() <= TOLERANCE:
            return Answer(x, True, binding)
        if len(rows) > MOST_ROWS:
            kept = multipliers > 0
            rows, A, multipliers = rows[kept], A[kept], multipliers[kept]
        new = _broken(values)
        rows, A = np.concatenate([rows, new]), np.vstack([A, gradients(new)])
        multipliers = np.concatenate([multipliers, np.zeros(len(new))])
    return Answer(x, False, binding)


class DenseProgram:
    """The same for ``excess(x) = at_zero + G x`` with so few rows that DAQP may have them all.

    It keeps its workspace, and starts from the rows that bound last.
    """

    def __init__(self, G: Array) -> None:
        self._G, self._model = np.ascontiguousarray(G), None

    def __reduce__(self) -> tuple[type, tuple[Array]]:
        """A copy sets up a workspace of its own."""
        return DenseProgram, (self._G,)

    def least_norm(self, at_zero: Array) -> Array | None:
        upper, count = np.minimum(-at_zero, UNBOUNDED), self._G.shape[1]
        model, self._model = self._model, None  # a workspace that has failed is not used again
        try:
            if model is None:
                model = daqp.Model()
                model.setup(np.eye(count), np.zeros(count), self._G, upper)
                model.settings = SETTINGS
            elif model.update(bupper=upper) < 0:
                return None
            x, _, flag, _ = model.solve()
        except Exception:  # whatever the solver does, a command must go out
            return None
        if flag < 1 or not largest(abs(x)) < UNBOUNDED:
            return None
        self._model = model
        return np.asarray(x)


def _broken(values: Array) -> Array:
    """Return the rows to add: the highest peaks of the excess, and an even sample of the rest."""
    broken = np.flatnonzero(values > min(TOLERANCE, values.max() / 2))
    around = np.concatenate([[-np.inf], values[broken], [-np.inf]])
    gaps = np.concatenate([[True], np.diff(broken) > 1, [True]])
    rises, falls = around[1:-1] >= around[:-2], around[1:-1] >= around[2:]
    peaks = broken[(rises | gaps[:-1]) & (falls | gaps[1:])]
    worst = peaks[np.argsort(-values[peaks])[:NEW_ROWS]]
    return np.union1d(worst, broken[:: len(broken) // NEW_ROWS + 1])

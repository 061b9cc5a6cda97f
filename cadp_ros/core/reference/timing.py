"""The fastest way along a curve p(s), within the limits of the design's linear model.

With the speed ``v = ds/dt``, each limit reads ``a v + c v^2 + b dv/dt <= SHARE``. The first two
terms cap the speed. A pass from each end then bounds how fast it changes.

This only sets what is wanted. The follower slows it further by the model that has been learned.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from .demands import Demands
from .route import as_lengths

SHARE = 0.8  # of each limit; the remainder is for the shield's margins and the feedback
BLOCK = 500  # points, so that the work can be spread out
UNUSED = 1e-9  # of a limit, so that a motion which none bounds stays finite


def bounds(points: Array, demands: Demands) -> Iterator[Array]:
    """Yield a row for each point, in blocks: its top speed, and how fast that may rise and fall.

    Here s counts the points.
    """
    tangents = np.gradient(points, axis=0)
    bends = np.pad(np.diff(points, 2, axis=0), ((1, 1), (0, 0)))
    for first in range(0, len(points), BLOCK):
        block = slice(first, first + BLOCK)
        a = demands.of_rates(points[block], tangents[block]).clip(UNUSED)
        b = demands.of_accelerations(points[block], tangents[block])
        c = demands.of_accelerations(points[block], bends[block]).clip(0)
        caps = 2 * SHARE / (a + np.sqrt(a * a + 4 * SHARE * c)).max(axis=1, keepdims=True)
        # While the speed changes, it is at half of its cap on average.
        b /= SHARE - caps / 2 * (a + c * caps / 2)
        yield np.column_stack(
            [caps, *(1 / (sign * b).max(axis=1).clip(UNUSED) for sign in (1, -1))]
        )


def fastest(points: Array, allowed: Array, rates: Array) -> tuple[Array, Array]:
    """Return the time at each point, and the rates there. It sets out at `rates`, and ends at rest.

    `allowed` has the rows of `bounds`.
    """
    tangents, (caps, rises, falls) = np.gradient(points, axis=0), allowed.T
    first = as_lengths(tangents[0])
    squares = caps**2
    squares[0] = np.clip(as_lengths(rates) @ first / (first @ first + 1e-300), 0, caps[0]) ** 2
    squares[-1] = 0
    speeds = np.sqrt(_eased(_eased(squares, rises)[::-1], falls[::-1])[::-1])
    return np.append(0, np.cumsum(2 / (speeds[:-1] + speeds[1:]))), tangents * speeds[:, None]


def _eased(squares: Array, accelerations: Array) -> Array:
    """Lower the squared speeds until none exceeds the one before by over twice the acceleration."""
    steps = np.minimum(2 * np.minimum(accelerations[:-1], accelerations[1:]), squares[1:])
    gained = np.append(0, np.cumsum(steps))
    return np.clip(gained + np.minimum.accumulate(squares - gained), 0, squares)

"""The equilibrium of a fitted model: the input that cancels its offset, and where it holds."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.identification.recording.model import Model
from ...core.plant.frame import Frame

UNSEEN, EXPLAINED = 2.0, 3.5  # standard errors of a drift that moves no input, and no state
NEGLIGIBLE = 1e-9  # of a range
ROOM = 0.02  # of its range, that a point must keep from each limit once it has moved
DIGITS = 7  # significant ones, of an entry that has moved
# Standard errors of drift that a vehicle's state must save to move by its range. With fewer entries
# free than states, a height that has next to no effect would else go anywhere to save a little.
RELUCTANCE = 100.0


class Point(NamedTuple):
    state: Array
    input: Array


class Equilibria:
    """`frame` has the point that the file gives or implies. `seen` has the recorded readings."""

    def __init__(self, model: Model, frame: Frame, seen: Array) -> None:
        self._model, self._n = model, model.n
        self._start = np.append(frame.state, frame.input)
        self._low = np.append(frame.state_min, frame.input_min)
        self._high = np.append(frame.state_max, frame.input_max)
        is_bounded = np.isfinite(self._high - self._low)
        low, high = (np.append(ends(seen, axis=0), frame.input) for ends in (np.nanmin, np.nanmax))
        high = np.where(high > low, high, low + 1)
        low, high = np.where(is_bounded, self._low, low), np.where(is_bounded, self._high, high)
        self._middle, self._range = (low + high) / 2, high - low
        self._may_move, self._reluctance = np.ones(len(self._start), bool), 0.0
        if pose := frame.pose:  # the model's axes rest on that heading, and a vector would turn
            self._may_move[[pose.heading, *np.ravel(pose.vectors).astype(int)]] = False
            self._middle = np.where(self._may_move, self._middle, self._start)
            self._reluctance = RELUCTANCE
        A, B, _ = model.blocks(model.theta)
        self._slope = np.hstack([A.sum(axis=0) - np.eye(model.n), B.sum(axis=0)]) * self._range

    def nearest(self) -> Point:
        """Keep the file's point if it holds; else move the input, and only then the state."""
        on_inputs = np.arange(len(self._start)) >= self._n
        point = self._solved(self._start, 1.0 * on_inputs)
        # Far from the data the drift's size is in doubt, even where its zero is not.
        drift, error = self._drift(self._start)
        if (np.abs(drift) <= UNSEEN * np.minimum(error, self._drift(point)[1])).all():
            return self._split(self._start)
        if not self._holds(point, EXPLAINED):
            point = self._solved(self._start, np.where(on_inputs, 1e3, 1.0))
        return self._split(point)

    def central(self) -> Point:
        """Return the one that is nearest to the middle of the limits."""
        return self._split(self._solved(self._middle, np.ones(len(self._middle))))

    def has_room(self, point: Point) -> bool:
        both = np.concatenate(point)
        room = np.minimum(both - self._low, self._high - both)
        before = np.minimum(self._start - self._low, self._high - self._start)
        return bool((room >= np.minimum(ROOM * self._range, before / 2)).all())

    def _drift(self, point: Array) -> tuple[Array, Array]:
        """Return how the model moves from rest at the point, and that motion's standard error."""
        model = self._model
        regressors = np.append(model.stacked(*np.split(point, [self._n])), 1)
        error = np.linalg.norm(model.errors @ regressors, axis=0)
        error += NEGLIGIBLE * self._range[: self._n]
        return model.theta @ regressors - point[: self._n], error

    def _holds(self, point: Array, sigmas: float) -> bool:
        drift, error = self._drift(point)
        return bool((np.abs(drift) <= sigmas * error).all())

    def _solved(self, start: Array, freedom: Array) -> Array:
        """Cancel the drift by the least move. An entry with more `freedom` moves more readily."""
        (drift, error), freedom = self._drift(start), freedom * self._may_move
        slope = self._slope * freedom / error[:, None]
        target = -drift / error
        if self._reluctance:
            slope = np.vstack([slope, self._reluctance * np.eye(self._n, len(start))])
            target = np.pad(target, (0, self._n))
        move = np.linalg.lstsq(slope, target, rcond=1e-12)[0] * freedom
        moved = start + np.where(np.abs(move) > NEGLIGIBLE, move, 0) * self._range
        return np.where(moved == start, start, [float(f"{value:.{DIGITS}g}") for value in moved])

    def _split(self, point: Array) -> Point:
        return Point(*np.split(point, [self._n]))

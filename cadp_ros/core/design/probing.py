"""The search for the states, inputs and parameters at which a black box leaves a set of plants.

It is a search, and no proof: a feature that is narrower than its steps may escape it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..plant.box import Box
from ..plant.plant_set import PlantSet

# The next state from [x; u] and the parameters, each of those from -1 to 1. NaN if there is none.
BlackBox = Callable[[Array, Array], Array]

ROUNDING = 2e-10  # scaled, and well within what the step allows a sample
UNDEFINED = 1e3  # stands for the next state where the dynamics have none
OVERSHOOT = 1.4  # points are drawn from a box this much wider, and so many lie on its faces
STRIDES = 0.5, 0.25, 0.1, 0.04, 0.01  # of the climb, in half-widths of the box
BASES, FAR_PROBES, NEAREST, FARTHEST = 12, 600, 0.03, 1e3  # in the test of an open entry
SLOPE_ERROR = 1e-8  # of differentiating


class Probes(NamedTuple):
    """A row for each evaluation."""

    z: Array
    parameters: Array
    after: Array

    def select(self, rows: Array) -> "Probes":
        return Probes(*(part[rows] for part in self))

    def joined(self, other: "Probes") -> "Probes":
        return Probes(*map(np.vstack, zip(self, other, strict=True)))

    def usage(self, plants: PlantSet) -> Array:
        """Return the share of its bound that each term of the error takes. G must be square."""
        errors = self.after - self.z @ np.hstack([plants.A, plants.B]).T
        bounds = plants.term_bounds(self.z)
        return np.abs(np.linalg.solve(plants.G, errors.T).T) / (bounds + ROUNDING)


class Prober:
    def __init__(self, step: BlackBox, parameters: int, progress: Callable[[], object]) -> None:
        self._step, self._parameters, self._progress = step, parameters, progress
        self._rng = np.random.default_rng(0)

    def at(self, z: Array, parameters: Array) -> Probes:
        order = np.lexsort([z[:, 0], *parameters.T])  # dynamics may keep a model for each p
        after = np.array([self._step(z[k], parameters[k]) for k in order])[np.argsort(order)]
        self._progress()
        return Probes(z, parameters, np.nan_to_num(after, nan=UNDEFINED))

    def scattered(self, box: Box, count: int) -> Probes:
        """Draw corners and faces, and also points with few entries, and points near zero.

        An entry whose sides are open stays at zero.
        """
        rng, shape = self._rng, (count, len(box.low))
        shares = rng.uniform(-OVERSHOOT, OVERSHOOT, shape).clip(-1, 1)
        shares *= rng.random(shape) < rng.choice([1, 1, 0.6, 0.3], (count, 1))
        shares *= np.minimum(10 ** rng.uniform(-2, 2, (count, 1)), 1)
        parameters = 2 * rng.uniform(-OVERSHOOT, OVERSHOOT, (count // 6 + 1, self._parameters))
        return self.at(
            shares * np.where(shares > 0, box.high, -box.low).clip(max=box.size),
            parameters.clip(-1, 1)[np.arange(count) // 6],
        )

    def searched(self, box: Box, plants: PlantSet, known: Probes | None, count: int) -> Probes:
        """Scatter `count` probes, and as many ever closer around the worst for each term."""
        rng, probes = self._rng, self.scattered(box, count)
        probes = probes.joined(known) if known else probes
        for stride in STRIDES:
            worst = np.argsort(-probes.usage(plants), axis=0)[:4].ravel()
            near = probes.select(rng.choice(worst, count // len(STRIDES)))
            # An entry near zero moves by its own size, and only some entries move.
            scale = np.where(rng.random((len(near.z), 1)) < 0.5, box.size, 3 * np.abs(near.z))
            z = near.z + stride * scale * self._nudges(near.z.shape)
            is_moved = rng.random((len(z), 1)) < 0.3
            parameters = near.parameters + 2 * stride * is_moved * self._nudges(
                near.parameters.shape
            )
            probes = probes.joined(self.at(z.clip(*box), parameters.clip(-1, 1)))
        return probes

    def _nudges(self, shape: tuple[int, ...]) -> Array:
        return self._rng.standard_normal(shape) * (self._rng.random(shape) < 0.6)

    def moved_into(self, box: Box, probes: Probes) -> Probes:
        z = probes.z.clip(*box)
        is_moved = (z != probes.z).any(axis=1)
        if not is_moved.any():
            return probes
        return probes.select(~is_moved).joined(self.at(z[is_moved], probes.parameters[is_moved]))

    def are_plain(self, box: Box, entries: list[int], A: Array) -> bool:
        """Say whether these states, moved together, act only through A, as places on a floor do."""
        near = self.scattered(box, BASES).select(np.arange(FAR_PROBES) // 2 % BASES)
        distances = np.geomspace(NEAREST, FARTHEST, FAR_PROBES) * (-1) ** np.arange(FAR_PROBES)
        moves = self._rng.uniform(-1, 1, (FAR_PROBES, len(entries)))
        moves *= (distances / moves[np.arange(FAR_PROBES), np.abs(moves).argmax(axis=1)])[:, None]
        far = self.at(near.z + moves @ np.eye(len(box.low))[entries], near.parameters)
        errors = np.abs(far.after - near.after - moves @ A[:, entries].T).max(axis=1)
        return bool((errors <= SLOPE_ERROR * (1 + np.abs(moves).sum(axis=1))).all())

"""What a model leaves of a recording, over all of it."""

from dataclasses import replace
from math import ceil

import numpy as np

from ...core.arrays import Array
from ...core.identification.recording.identify import Identified
from ...core.identification.recording.likelihood import Noise
from ...core.identification.recording.model import Model
from ...core.identification.recording.pushes import EXACT, MOST_PUSHES
from .dataset import Dataset

FEW_PUSHES, RARE = 4, 0.002  # samples, and a share of them: more are part of the robot's life
PUSH = 2.0  # times its bound: a smaller residual outside the fitted rows widens the bound instead
FADED = 0.01  # of a residual's bound, to which the effect of a lag's unknown start must sink
MORE_IF_EXACT = 5  # times `MOST_PUSHES`, since without noise a push is unmistakable
SPANS = 8, 64  # rows; over these a sensor's noise averages out, and a load does not
UNUSUAL = 1.5  # times the largest such mean in the fitted rows


class Residuals:
    """`fitted` and `explained` are of the fitted rows, and the other figures of the whole log."""

    def __init__(self, data: Dataset, found: Identified) -> None:
        self._model, record, used = found.model, data.record, found.used
        residuals = found.model.residuals(record)
        self.fitted = residuals * used[:, None]
        pushed = residuals[record.available(found.model.structure) & ~used]
        self.largest_push = np.abs(pushed).max(axis=0, initial=0)
        self.largest = np.abs(self.fitted).max(axis=0)
        self.count = int(used.sum())
        self.rejected = found.pushes
        self.push_share = found.pushes / self.count
        self.too_many_pushes = False
        self.lasting = np.zeros(found.model.n)  # a disturbance that only the other rows show
        changes = (record.ends[1] - record.ends[0])[used]
        variance = ((changes - changes.mean(axis=0)) ** 2).sum(axis=0) + 1e-300
        self.explained = 1 - np.minimum((self.fitted**2).sum(axis=0) / variance, 1)
        if not data.is_whole:
            self._check_the_rest(data)

    def _check_the_rest(self, data: Dataset) -> None:
        model, count, rejected = self._model, 0, 0
        bound = np.maximum(model.residual_bound(model.noise), self.largest)
        bound += EXACT * np.nanmax(np.abs(data.record.y), axis=0)
        means = 0 * (usual := _largest_means(self.fitted))
        # The lag's start is unknown here, so no residual counts until it has sunk in the noise.
        start = np.abs(model.B) @ np.nanmax(np.abs(data.record.u), axis=0)
        fading = model.actuator.lag * np.log1p((start / (FADED * bound + 1e-300)).max())
        reach = model.structure.delay + ceil(fading)
        for record in data.records():
            rows = record.available(replace(model.structure, delay=reach))
            sizes = np.abs(residuals := model.residuals(record)[rows])
            is_push = (sizes > PUSH * bound).any(axis=1)
            means = np.maximum(means, _largest_means(residuals[~is_push]))
            self.largest = np.maximum(self.largest, sizes[~is_push].max(axis=0, initial=0))
            self.largest_push = np.maximum(self.largest_push, sizes[is_push].max(axis=0, initial=0))
            count, rejected = count + int((~is_push).sum()), rejected + int(is_push.sum())
        self.count, self.rejected = max(self.count, count), max(self.rejected, rejected)
        self.push_share = max(self.push_share, rejected / max(count, 1))
        is_new = (means > UNUSUAL * usual) & (not model.exact)
        self.lasting = (means * is_new).max(axis=0)
        most = MOST_PUSHES * count * (MORE_IF_EXACT if model.exact else 1)
        self.too_many_pushes = rejected > most

    @property
    def pushes_recur(self) -> bool:
        return self.rejected > max(FEW_PUSHES, RARE * self.count)

    def widened_model(self) -> Model:
        """Return the model with noise bounds that explain each residual but the pushes."""
        model = self._model
        measurement, disturbance, load = model.noise
        factor = np.maximum(self.largest / model.residual_bound(model.noise), 1)
        noise = Noise(factor.max() * measurement, factor * disturbance, factor.max() * load)
        return replace(model, noise=noise, disturbance_sigma=factor * model.disturbance_sigma)

    @property
    def smallest_measurement(self) -> Array:
        """The smallest sensor bounds that could account for the residuals on their own."""
        model = self._model
        spread = np.eye(model.n) + np.abs(model.blocks(model.theta)[0]).sum(axis=0)
        even = self.largest / spread.sum(axis=1)
        return np.asarray(even * np.max(self.largest / (spread @ even + 1e-300)))


def _largest_means(residuals: Array) -> Array:
    """Return a row for each of `SPANS`."""
    sums = np.cumsum(residuals, axis=0)
    return np.array([np.abs(sums[k:] - sums[:-k]).max(axis=0, initial=0) / k for k in SPANS])

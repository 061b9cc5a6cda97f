"""A model's response to a step of each input, with a bound that does not rest on its structure.

No recording rules out a mode that a zero all but cancels. Such a mode changes every coefficient,
and hardly changes the response. So the response is what can be bounded whatever the plant's order.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...plant.prediction import powers
from .estimation import DIFFERENCE
from .model import Model
from .probes import other_commands
from .record import Record

CLEAR = 1.5  # times the bound of noise, from which a response shows after so many structures


class Omitted(NamedTuple):
    """Further standard errors, a row each, once `other_commands` are allowed for."""

    theta: Array
    lag: Array
    commands: Array  # on those commands, for each state
    by_chance: int  # so many of the model's own errors, from the first, are those of noise alone


class Response(NamedTuple):
    samples: Array  # after the step
    values: Array  # for each of those, each state and each input
    bounds: Array  # which all hold together, at the model's confidence
    is_shown: Array  # marks the inputs that move some state by more than noise could feign

    def times(self, factors: Array) -> "Response":
        return self._replace(values=self.values * factors, bounds=self.bounds * factors)


def response(model: Model, linear: Model, omitted: Omitted, longest: int) -> Response:
    """`linear` is the same model, moved to where the plant's linear part is likeliest.

    A slow mode makes the response far from linear in the errors, so they are taken at both places.
    """
    own = _linearised(model, omitted, longest)
    if linear is model:
        return own
    return own._replace(bounds=np.fmax(own.bounds, _linearised(linear, omitted, longest).bounds))


def _linearised(model: Model, omitted: Omitted, longest: int) -> Response:
    samples = 2 ** np.arange(max(longest, 1).bit_length())
    impulse = powers(model.companion, samples[-1])[:, : model.n, : model.n]
    theta = np.concatenate([model.errors, omitted.theta])[..., :-1]
    lag = np.einsum("eq,ij->eiqj", np.vstack([model.lag_errors, omitted.lag]), model.B)
    commands = np.pad(omitted.commands, ((len(model.errors), 0), (0, 0), (0, 0)))
    errors = np.concatenate([theta, lag.reshape(*theta.shape[:2], -1), commands], axis=-1)
    values, sigmas, of_noise = np.zeros((3, len(samples), model.n, model.m))
    for j, step in enumerate(np.eye(model.m)):
        y, regressors = _stepped(model, step, samples[-1])
        for k, count in enumerate(samples):
            slopes = np.einsum("loi,lc->oic", impulse[count - 1 :: -1], regressors[:count])
            values[k, :, j] = y[count]
            changes = np.tensordot(errors, slopes, ((1, 2), (1, 2)))
            sigmas[k, :, j] = np.linalg.norm(changes, axis=0)
            of_noise[k, :, j] = np.linalg.norm(changes[: omitted.by_chance], axis=0)
    factor = model.sigmas(values.size)
    is_shown = np.asarray((np.abs(values) > CLEAR * factor * of_noise).any(axis=(0, 1)))
    return Response(samples, values, factor * sigmas, is_shown)


def _stepped(model: Model, step: Array, count: int) -> tuple[Array, Array]:
    """Return the readings from the step on, and the regressors that `errors` act on."""
    u = np.vstack([0 * step, np.tile(step, (count + 1, 1))])  # the first row is the rest before
    record, structure = Record(np.zeros((len(u), model.n)), u), model.structure
    lag = np.append(model.lag, np.zeros(model.m * bool(len(model.lag))))
    size, y = len(model.companion), np.zeros((len(u), model.n))
    driven = record.regression(structure, lag)[0][:, size:-1] @ model.theta[:, size:-1].T
    x, F = np.zeros(size), model.companion
    for k, row in enumerate(driven[:-1]):
        x = F @ x
        x[: model.n] += row
        y[k + 1] = x[: model.n]
    acting = record.acting(structure.delay, lag)
    nudged = (lag + DIFFERENCE * e for e in np.eye(len(model.lag), len(lag)))
    of_lag = [(record.acting(structure.delay, other) - acting) / DIFFERENCE for other in nudged]
    own = replace(record, y=y).regression(structure, lag)[0][:, :-1]
    return y[1:], np.hstack([own, *of_lag, other_commands(record, structure)])[1:]

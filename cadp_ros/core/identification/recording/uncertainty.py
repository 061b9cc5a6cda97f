"""From a fit to a model that says how wrong it may be.

The covariance is the inverse of the information, taken at noise levels as large as the data allow.
It grows where parts of the record disagree by more than that, by what the rival structures say,
and by how far the fit would move if it allowed for friction, a dead band or a curve.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...arrays import Array
from .estimation import LARGEST_LOAD, Fit
from .likelihood import Noise
from .model import Model
from .probes import Probing, bends, other_commands
from .response import Omitted
from .selection import PLAUSIBLE

ALLOWED = 1.5  # loss of log likelihood at the largest noise: about 95 % confidence, one-sided
SEARCHED = -9.0, 1.0  # powers of ten of an added variance, over that of the residuals
BISECTIONS = 7
PARTS = 8  # of the record, whose disagreement is measured
HEADROOM, HEADROOM_OF_FEW = 1.1, 6.0  # on the largest innovation; the latter over the rows' root
BENT = 0.02  # the chance that a bend is found in a linear plant
DISTINCT = 0.003  # of a bend, which must differ from a line; with two levels of a command none does
STATED = 1.0  # standard errors that a step counts as in stated bounds; one step falls short
RESPONSE = 400  # samples of the actuator's response that are compared


class Estimate(NamedTuple):
    """A design takes `model`, whose noise bounds cover what a nonlinearity adds in the recording.

    Bounds that stand alone take `stated`, whose errors are wider where one shows.
    """

    model: Model
    stated: Model
    omitted: Omitted


def estimate(fit: Fit, rivals: list[Fit], zero: tuple[Array, Array]) -> Estimate:
    """`zero` is as `bends` takes it."""
    regression, n = fit.regression, len(fit.theta)
    cautious = _largest_noise(fit) * np.sqrt(regression.valid.sum() / regression.freedom)
    probing = Probing(fit.with_noise(cautious))
    root, of_wind = probing.root, _of_wind(fit)
    parts = np.array_split(np.flatnonzero(np.repeat(regression.valid, n)), PARTS)
    pulls = np.array([probing.innovations[rows] @ probing.J[rows] for rows in parts]) @ root
    spread = _disagreement(pulls)

    # The step that the search did not take is one more error, and so is each that a bend asks for.
    bent = [] if fit.exact else [probing.added(bend, DISTINCT) for bend in bends(fit, zero)]
    if not any(each.gain > chdtri(each.size, BENT / len(bent)) for each in bent):
        bent = []  # one bend can hide another, so all count once any shows
    steps = np.array([root @ pulls.sum(axis=0), *(each.step[: len(root)] for each in bent)])
    model = _model(fit, rivals, np.vstack([root.T * spread, steps / PLAUSIBLE]), cautious)
    wider = [root.T * spread, steps / STATED, *(each.errors[:, : len(root)] for each in bent)]

    addition = probing.added(other_commands(regression.record, regression.structure))
    rows = np.vstack([addition.errors * spread, addition.step / STATED]) * (not fit.exact)
    (theta, lag), commands = fit.split(rows), rows[:, len(root) :].reshape(len(rows), n, -1)
    omitted = Omitted(np.delete(theta, of_wind, axis=-1), lag[:, :2], commands, len(root))
    return Estimate(model, _model(fit, rivals, np.vstack(wider), cautious), omitted)


def _of_wind(fit: Fit) -> Array:
    return np.arange(-fit.regression.record.winds, 0) - fit.B.shape[1] - 1


def _model(fit: Fit, rivals: list[Fit], rows: Array, sigma: Array) -> Model:
    """Each of the rows is a standard error, in the columns of the fit's Jacobian."""
    regression, n, of_wind = fit.regression, len(fit.theta), _of_wind(fit)
    errors, lag_errors = fit.split(rows)
    apart = [(rival.theta - fit.theta) / PLAUSIBLE for rival in rivals]
    errors = np.concatenate([errors, np.reshape(apart, (-1, *fit.theta.shape))])
    lag_errors = np.pad(lag_errors[:, :2], ((0, len(rivals)), (0, 0)))

    peaks = np.abs(fit.innovations).reshape(-1, n).max(axis=0)
    peaks = np.maximum(peaks, 1) * (HEADROOM + HEADROOM_OF_FEW / np.sqrt(regression.valid.sum()))
    measurement, disturbance, load = Noise.unpacked(sigma, n)
    noise = Noise(
        np.maximum(peaks * measurement, regression.record.resolution / 2 * (not fit.exact)),
        peaks * disturbance,
        np.pad(peaks.max() * load, (0, fit.B.shape[1] - len(load))),
    )
    model = Model(
        regression.structure,
        np.delete(fit.theta, of_wind, axis=-1),
        np.delete(errors, of_wind, axis=-1),
        lag=fit.lag[:2],
        lag_errors=lag_errors,
        lag_start=fit.lag[2:],
        freedom=regression.freedom,
        noise=noise,
        disturbance_sigma=disturbance,
        timing=0.0,
        exact=fit.exact,
        wind=fit.theta[:, of_wind],
        wind_errors=errors[..., of_wind],
    )
    return replace(model, timing=_timing(model, rivals))


def _largest_noise(fit: Fit) -> Array:
    """Raise each noise alone for as long as the data allow. The likeliest is often none at all."""
    if fit.exact:
        return fit.sigma
    size = np.linalg.norm(fit.residuals, axis=0) / np.sqrt(fit.regression.valid.sum())
    on_load = np.minimum((size[:, None] / (np.abs(fit.B) + 1e-300)).min(axis=0), LARGEST_LOAD)
    largest = fit.sigma.copy()
    for k, scale in enumerate(np.concatenate([size, size, on_load])[: len(largest)]):
        low, high = SEARCHED
        for _ in range(BISECTIONS):
            middle, sigma = (low + high) / 2, fit.sigma.copy()
            sigma[k] = np.hypot(sigma[k], scale * 10 ** (middle / 2))
            if fit.with_noise(sigma).cost <= fit.cost + ALLOWED:
                low, largest[k] = middle, sigma[k]
            else:
                high = middle
    return largest


def _disagreement(pulls: Array) -> float:
    """Return how much more the parts of the record pull apart than chance would, at least 1.

    `pulls` has each part's pull on the coefficients, in standard errors.
    """
    spread = ((pulls - pulls.mean(axis=0)) ** 2).sum() * PARTS / (PARTS - 1)
    return float(np.sqrt(max(spread / pulls.shape[1], 1.0)))


def _timing(model: Model, rivals: list[Fit]) -> float:
    """Return the largest area between the actuator's step response and a plausible other one."""
    delay = model.structure.delay
    others = [(rival.regression.structure.delay, rival.lag[:2]) for rival in rivals]
    if len(model.lag):
        axes = np.asarray(np.linalg.qr(model.lag_errors, mode="r")) * model.sigmas(2)
        turn = np.linspace(0, 2 * np.pi, 24)
        edge = model.lag + np.column_stack([np.cos(turn), np.sin(turn)]) @ axes
        others += [(delay, lag) for lag in np.clip(edge, 0, [0.99, 1])]
    own = _step_response(delay, model.lag)
    return max((float(np.abs(_step_response(*o) - own).sum()) for o in others), default=0.0)


def _step_response(delay: int, lag: Array) -> Array:
    since = np.arange(RESPONSE) - delay
    kept, mean = lag if len(lag) else (0.0, 0.0)
    return np.where(since >= 0, 1 - mean * kept ** np.maximum(since, 0), 0.0)

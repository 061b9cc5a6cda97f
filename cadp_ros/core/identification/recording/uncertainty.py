"""From a fit to a model that says how wrong it may be.

The covariance is the inverse of the information, taken at noise levels as large as the data allow.
It grows where parts of the record disagree by more than that, by what the rival structures say,
and by how far the fit would move if it allowed for friction, a dead band or a curve.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .bends import Bend, bends, broad_shapes, clearest, linear_part, with_bends
from .estimation import LARGEST_LOAD, Fit
from .likelihood import Noise
from .model import Model
from .probes import Probing, other_commands
from .response import Omitted
from .selection import PLAUSIBLE

ALLOWED = 1.5  # loss of log likelihood at the largest noise: about 95 % confidence, one-sided
SEARCHED = -9.0, 1.0  # powers of ten of an added variance, over that of the residuals
BISECTIONS = 7
PARTS = 8  # of the record, whose disagreement is measured
HEADROOM, HEADROOM_OF_FEW = 1.1, 6.0  # on the largest innovation; the latter over the rows' root
DISTINCT = 0.003  # of a bend, which must differ from a line; with two levels of a command none does
STATED = 1.0  # standard errors that a step counts as in stated bounds; one step falls short
WAY = 1.5  # and that the way to a converged fit counts as, whose bends are not quite the plant's
RESPONSE = 400  # samples of the actuator's response that are compared

Errors = tuple[Array, Array]  # of theta and of the lag, with a row for each standard error


class Estimate(NamedTuple):
    """A design takes `model`, whose noise bounds cover what a nonlinearity adds in the recording.

    Bounds that stand alone take `stated`, whose errors reach the linear part where one shows.
    """

    model: Model
    stated: Model
    linear: Model  # `stated`, moved to the linear part of the fit with bends
    omitted: Omitted


def estimate(fit: Fit, rivals: list[Fit], zero: tuple[Array, Array]) -> Estimate:
    """`zero` is as `bends` takes it."""
    regression, of_wind = fit.regression, _of_wind(fit)
    cautious = _largest_noise(fit) * np.sqrt(regression.valid.sum() / regression.freedom)
    probing = Probing(fit.with_noise(cautious))
    spread, untaken = _spread_and_step(fit, probing)
    root, size = probing.root.T * spread, len(probing.root)

    # The step that the search did not take is one more error, and so is each that a bend asks for.
    broad = [] if fit.exact else bends(fit, zero, broad_shapes)
    probes = [probing.added(bend(fit.lag), DISTINCT) for bend in broad]
    if clearest(probes) is None:
        probes = []  # one bend can hide another, so all count once any shows
    steps = np.array([untaken, *(each.step[:size] for each in probes)])
    model = _model(fit, rivals, [fit.split(np.vstack([root, steps / PLAUSIBLE]))], cautious)

    wider, (bent, others) = [fit.split(np.vstack([root, untaken / STATED]))], with_bends(fit, zero)
    if bent is fit:  # the probes stand in, if any showed
        wider += [fit.split(np.vstack([p.step / STATED, p.errors])[:, :size]) for p in probes]
        stated = linear = _model(fit, rivals, wider, cautious)
    else:
        theta = linear_part(bent.theta, bent)
        way = (theta - fit.theta)[None] / WAY, (bent.lag - fit.lag)[None] / WAY
        stated = _model(fit, rivals, [*wider, way, _of_linear_part(bent, others)], cautious)
        linear = replace(stated, theta=np.delete(theta, of_wind, axis=-1), lag=bent.lag[:2])

    addition = probing.added(other_commands(regression.record, regression.structure))
    rows = np.vstack([addition.errors * spread, addition.step / STATED]) * (not fit.exact)
    (theta, lag), commands = fit.split(rows), rows[:, size:].reshape(len(rows), len(fit.theta), -1)
    omitted = Omitted(np.delete(theta, of_wind, axis=-1), lag[:, :2], commands, size)
    return Estimate(model, stated, linear, omitted)


def _of_linear_part(bent: Fit, others: list[Bend]) -> Errors:
    """One bend can hide another, so those that did not show count too."""
    probing = Probing(bent)
    spread, untaken = _spread_and_step(bent, probing)
    rows = [probing.root.T * spread, untaken / STATED]
    for each in (probing.added(bend(bent.lag), DISTINCT) for bend in others):
        rows += [each.step[: len(untaken)] / STATED, each.errors[:, : len(untaken)]]
    theta, lag = bent.split(np.vstack(rows))
    return linear_part(theta, bent), lag


def _spread_and_step(fit: Fit, probing: Probing) -> tuple[float, Array]:
    """Return the `_disagreement` of the record's parts, and the step that all of them ask for."""
    parts = np.array_split(np.flatnonzero(np.repeat(fit.regression.valid, len(fit.theta))), PARTS)
    pulls = np.array([probing.innovations[rows] @ probing.J[rows] for rows in parts]) @ probing.root
    return _disagreement(pulls), probing.root @ pulls.sum(axis=0)


def _of_wind(fit: Fit) -> Array:
    return np.arange(-fit.regression.record.winds, 0) - fit.B.shape[1] - 1


def _model(fit: Fit, rivals: list[Fit], parts: list[Errors], sigma: Array) -> Model:
    regression, n, of_wind = fit.regression, len(fit.theta), _of_wind(fit)
    errors, lag_errors = map(np.concatenate, zip(*parts, strict=True))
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

"""Tests of a fit's residuals: what further regressors would explain, and how they would move it.

The residuals' own past always counts among the regressors. So coloured noise does not pass
for motion that the commands cause.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...arrays import Array
from .estimation import NO_LAG, Fit, converged, covariance_root, first_guess, for_each_state
from .record import Record, Structure, low_pass

AGES = 2  # commands that are tried before those of the model, and after
COMMAND_POLES = 0.5, 0.8, 0.93, 0.98  # of filters that stand in for modes that the model lacks
NOISE_POLES = -0.9, 0.0, 0.6, 0.9  # and for what the noise remembers
BY_CHANCE = 1e-3  # that the residuals refute a true model
FEIGNED = 1e-4  # the chance that a dead input seems needed, in one of the many structures tried


class Addition(NamedTuple):
    """One Newton step with further regressors. Rows have the fit's columns, and then theirs."""

    gain: float  # twice the log likelihood; by chance, it is about `size`
    size: int
    step: Array
    errors: Array  # a row for each independent standard error that the regressors bring


class Probing:
    """`root` is that of the covariance of the columns of `J`, which begin as the fit's own."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self.innovations, n = fit, fit.innovations, len(fit.theta)
        past = fit.earlier_innovations(fit.regression.order + 1)
        filtered = np.stack([low_pass(past, pole) for pole in NOISE_POLES], axis=-1)
        own = np.einsum("kip,ij->kijp", filtered * fit.regression.valid[:, None, None], np.eye(n))
        self.J = np.hstack([fit.jacobian(), fit.whitener(own.reshape(len(past) * n, -1))])
        self.root = covariance_root(self.J.T @ self.J)
        pulls = fit.innovations @ self.J @ self.root
        self._rest = fit.innovations - self.J @ (self.root @ pulls)
        self.colour = float(pulls @ pulls)  # the gain of the residuals' past, as in `Addition`

    def added(self, regressors: Array, ridge: float = 0.0) -> Addition:
        """A regressor of which the fit's own leave less than the share `ridge` hardly counts."""
        fit = self._fit
        rows = for_each_state(regressors * fit.regression.valid[:, None], len(fit.theta))
        columns = fit.whitener(rows.T, in_place=True)
        shared = self.root @ (self.root.T @ (self.J.T @ columns))
        prior = np.diag(ridge * (columns**2).sum(axis=0))
        columns -= self.J @ shared
        root = covariance_root(columns.T @ columns + prior)
        pulls, errors = self._rest @ columns @ root, np.vstack([-shared @ root, root]).T
        return Addition(float(pulls @ pulls), len(pulls), pulls @ errors, errors)


def unexplained(fit: Fit) -> tuple[float, int]:
    """Return the gain and the count of the residuals' own past and of other commands together."""
    probing, regression, n = Probing(fit), fit.regression, len(fit.theta)
    addition = probing.added(other_commands(regression.record, regression.structure))
    of_past = n * (n * regression.order + len(NOISE_POLES))
    return probing.colour + addition.gain, of_past + addition.size


def is_refuted(fit: Fit) -> bool:
    gain, count = unexplained(fit)
    return bool(gain > chdtri(count, BY_CHANCE))


def needs_input(fit: Fit, k: int) -> bool:
    """Say whether the likeliest fit becomes clearly less likely without that input.

    Under feedback, the ratio of B to ``I - A`` may be known well though both may be zero. The
    errors of a response then show an effect where a drift does as well.
    """
    regression, keeps = fit.regression, np.arange(fit.B.shape[1]) != k
    deaf = replace(regression, record=replace(regression.record, u=regression.record.u * keeps))
    lag = np.append(fit.lag[:2], fit.lag[2:] * keeps) if len(fit.lag) else NO_LAG
    try:
        with np.errstate(all="ignore"):
            gain = 2 * (converged(first_guess(deaf, lag)).cost - fit.cost)
    except np.linalg.LinAlgError:
        return True
    return bool(gain > chdtri(len(fit.theta) * (regression.structure.past_inputs + 1), FEIGNED))


def other_commands(record: Record, structure: Structure) -> Array:
    """Return what another timing or a further mode would add: commands of other ages, filtered."""
    first, last = structure.delay, structure.delay + structure.past_inputs
    ages = [*range(max(first - AGES, 0), first), *range(last + 1, last + 1 + AGES)]
    commands = [record.acting(age, NO_LAG) for age in ages]
    # A command that stood before the record began has already settled in each filter.
    start, moves = commands[-1][0], commands[-1] - commands[-1][0]
    filtered = [start + (1 - pole) * low_pass(moves, pole) for pole in COMMAND_POLES]
    return np.hstack(commands + filtered)

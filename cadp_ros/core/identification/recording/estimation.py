"""The fit of one structure: the prediction-error method on the exact likelihood.

Gauss-Newton steps on the dynamics alternate with Newton steps on the noise. Each step on the
dynamics also regresses on the latest innovations. That stands for the filter's own change, and it
keeps the noise model from passing for information about the plant, as it would under feedback.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from .likelihood import Band, Noise, Whitener, autocovariances
from .noise_slopes import noise_slopes
from .pushes import EXACT, SIGMAS, find_pushes
from .record import Record, Structure, companion, low_pass

FLOOR = EXACT / 10  # of a standard deviation
ITERATIONS, CONVERGED = 25, 0.05  # at most, and the gain in log likelihood that ends them
WORK, FEWEST_ITERATIONS = 5e9, 5  # multiplications of one fit, which set fewer down to that
REFIT = 0.25  # of them, for a fit that only gains or loses some rows
HALVINGS = 6  # of a step that does not pay
PRIOR = 100.0  # the standard deviation of a coefficient that the data leave open
SINGULAR = 1e-13  # relative information that is only rounding
DIFFERENCE = 1e-4  # the step of a numerical derivative
NOISE_STRIDE = 1.5  # the largest step of a logarithm of a standard deviation
LARGEST_LOAD = 0.3  # of a command's range; a dead input would leave its load without bound
START_POLES, START_SHARES = (0.0, 0.6, 0.9), (0.9, 0.2, 0.005)  # filters; the disturbance's share
KEPT_RANGE = 1e-3, 0.98  # of a lag's output after one sample
ALTERNATING = 0.6  # a pole whose real part is below minus this flips its sign at each sample
NO_LAG = np.zeros(0)


@dataclass(frozen=True)
class Regression:
    """The rows of a record that a structure is fitted to."""

    record: Record
    structure: Structure
    valid: Array

    @classmethod
    def without_pushes(cls, record: Record, structure: Structure) -> "Regression":
        valid = record.available(structure)
        # Least squares knows no lag, but a further past can stand for one.
        deeper = tuple(depth + structure.lagged for depth in structure.depths)
        wider = replace(
            structure, depths=deeper, past_inputs=structure.past_inputs + structure.lagged
        )
        rows = record.available(wider)
        Z, T = record.regression(wider, NO_LAG)
        Z = Z[:, record.used(wider)]
        valid[rows] = ~find_pushes(Z[rows], T[rows], record.moving[rows], record.resolution)
        return cls(record, structure, valid)

    @cached_property
    def pushes(self) -> Array:
        """Mark the rows that were left out."""
        return np.asarray(self.record.available(self.structure) & ~self.valid)

    @property
    def order(self) -> int:
        return self.structure.past_states + 1

    @cached_property
    def used(self) -> Array:
        return self.record.used(self.structure)

    @property
    def freedom(self) -> int:
        """The rows that are left over, when each unknown of one state has taken its own."""
        lag = 3 * self.structure.lagged
        return int(self.valid.sum() - self.used.sum()) - self.record.y.shape[1] * self.order - lag

    @property
    def iterations(self) -> int:
        """A large fit gets fewer. The step that it then leaves untaken counts among its errors."""
        n = self.record.y.shape[1]
        work = len(self.valid) * n * (n * float(self.used.sum() + n * self.order)) ** 2
        return int(np.clip(WORK / work, FEWEST_ITERATIONS, ITERATIONS))

    @cached_property
    def band(self) -> Band:
        return Band(self.valid, self.record.y.shape[1], self.order)

    def arrays(self, lag: Array) -> tuple[Array, Array]:
        """Return regressors and successors, with zeros in the rows that do not count."""
        Z, T = self.record.regression(self.structure, lag)
        return Z * self.valid[:, None], T * self.valid[:, None]


@dataclass(frozen=True)
class Fit:
    regression: Regression
    theta: Array
    lag: Array  # as `Record.acting` takes it
    sigma: Array  # the flat form of `Noise`

    @property
    def A(self) -> Array:
        """The stack of the matrices on each reading, newest first."""
        n = len(self.theta)
        return np.array(
            np.hsplit(self.theta[:, : n * self.regression.order], self.regression.order)
        )

    @property
    def B(self) -> Array:
        return self.theta[:, -1 - self.regression.record.u.shape[1] : -1]

    @cached_property
    def residuals(self) -> Array:
        Z, T = self.regression.arrays(self.lag)
        return np.asarray(T - Z @ self.theta.T)

    @cached_property
    def whitener(self) -> Whitener:
        noise = Noise.unpacked(self.sigma, len(self.theta))
        return self.regression.band.factor(autocovariances(self.A, self.B, noise))

    @cached_property
    def innovations(self) -> Array:
        """Flat, and of unit variance if the fit is right."""
        return self.whitener(self.residuals.reshape(-1, 1))[:, 0]

    @cached_property
    def cost(self) -> float:
        """The negative logarithm of the likelihood."""
        try:
            cost = self.innovations @ self.innovations / 2 + self.whitener.log_scales.sum()
        except np.linalg.LinAlgError:
            return np.inf
        return float(cost) if np.isfinite(cost) else np.inf

    @property
    def exact(self) -> bool:
        return bool(np.abs(self.residuals).max() < 10 * EXACT)

    @property
    def alternates(self) -> bool:
        """Say whether a mode changes its sign at each sample. No robot's does, but a ripple's."""
        poles = np.linalg.eigvals(companion(self.theta, self.regression.structure))
        return bool(poles.real.min() < -ALTERNATING)

    def smoothed(self) -> Array:
        """Return the readings less the sensor noise that the fit finds in them."""
        n = len(self.theta)
        weights = self.whitener.weighted(self.innovations).reshape(-1, n)
        noise = np.roll(weights, 1, axis=0)
        for age, A in enumerate(self.A):
            noise[: len(noise) - age] -= weights[age:] @ A
        noise, record = noise * self.sigma[:n] ** 2, self.regression.record
        if record.turning:
            noise = record.turning.pose.turned(noise, record.turning.heading(record.y))
        return np.asarray(record.y - noise)

    def with_noise(self, sigma: Array) -> "Fit":
        changed = replace(self, sigma=sigma)
        changed.__dict__["residuals"] = self.residuals  # they do not depend on the noise
        return changed

    def earlier_innovations(self, steps: int) -> Array:
        """Return a row for each of the record's. Those of an exact fit are only rounding."""
        innovations = self.innovations.reshape(-1, len(self.theta)) * (not self.exact)
        return np.pad(innovations, ((steps, 0), (0, 0)))[:-steps]

    def slopes(self, Z: Array) -> Array:
        """Return how the residuals fall with each used entry of theta, and then with the lag."""
        nudged = (replace(self, lag=self.lag + DIFFERENCE * e) for e in np.eye(len(self.lag)))
        of_lag = [(self.residuals - fit.residuals).ravel() / DIFFERENCE for fit in nudged]
        return np.vstack([for_each_state(Z[:, self.regression.used], len(self.theta)), *of_lag])

    def jacobian(self) -> Array:
        """Return whitened `slopes` as columns, and then those of the latest innovations."""
        regression = self.regression
        latest = np.hstack([self.earlier_innovations(k + 1) for k in range(regression.order)])
        of_latest = for_each_state(latest * regression.valid[:, None], len(self.theta))
        rows = np.vstack([self.slopes(regression.arrays(self.lag)[0]), of_latest])
        return self.whitener(rows.T, in_place=True)

    @property
    def lag_columns(self) -> Array:
        return len(self.theta) * self.regression.used.sum() + np.arange(len(self.lag))

    def split(self, change: Array) -> tuple[Array, Array]:
        """Return the parts for theta and for the lag of rows like those of the Jacobian."""
        used, n, rows = self.regression.used, len(self.theta), change.shape[:-1]
        count = n * used.sum()
        theta = np.zeros((*rows, *self.theta.shape))
        theta[..., used] = change[..., :count].reshape(*rows, n, -1)
        return theta, change[..., count : count + len(self.lag)]

    def moved(self, change: Array) -> "Fit":
        theta, lag = self.split(change)
        lag = self.lag + lag
        if len(lag):
            lag[:2] = np.clip(lag[0], *KEPT_RANGE), np.clip(lag[1], 0, 1)
        return replace(self, theta=self.theta + theta, lag=lag)


def for_each_state(regressors: Array, n: int) -> Array:
    """Return a row for each state and regressor, which is zero at the other states' places."""
    rows = np.zeros((n, regressors.shape[1], len(regressors), n))
    for state in range(n):
        rows[state, :, :, state] = regressors.T
    return rows.reshape(n * regressors.shape[1], len(regressors) * n)


def covariance_root(information: Array) -> Array:
    """Return R with ``R R'`` the covariance. What the information leaves open gets the prior's."""
    scale = np.sqrt(information.diagonal() + PRIOR**-2)
    values, axes = np.linalg.eigh(information / np.outer(scale, scale))
    prior = np.linalg.norm(axes / scale[:, None], axis=0) ** 2 / PRIOR**2
    values = np.where(values > SINGULAR * len(values), values, 0) + prior
    return np.asarray(axes / scale[:, None] / np.sqrt(values))


def newton_step(information: Array, gradient: Array) -> Array:
    """Solve the normal equations, and stay put along what they leave open."""
    scale = np.sqrt(information.diagonal() + PRIOR**-2)
    damped = information / np.outer(scale, scale) + np.diag((PRIOR * scale) ** -2 + 100 * SINGULAR)
    return np.asarray(np.linalg.solve(damped, gradient / scale) / scale)


def first_guess(regression: Regression, lag: Array = NO_LAG) -> Fit:
    """Try least squares behind a few low-pass filters, which take out its bias from the sensor."""
    Z, T = regression.arrays(lag)
    thetas = np.zeros((len(START_POLES), T.shape[1], Z.shape[1]))
    thetas[:, regression.record.symmetries, regression.record.symmetries] = 1
    for theta, pole in zip(thetas, START_POLES, strict=True):
        filtered = Z[:, regression.used], T
        for _ in range(regression.order):
            filtered = low_pass(filtered[0], pole), low_pass(filtered[1], pole)
        theta[:, regression.used] = np.linalg.lstsq(*filtered, rcond=1e-12)[0].T
    guesses = [g for theta in thetas for g in _noise_guesses(Fit(regression, theta, lag, NO_LAG))]
    if exact := next((fit for fit in guesses if fit.exact), None):
        return exact
    return min(guesses, key=lambda fit: (fit.alternates, fit.cost))


def _noise_guesses(fit: Fit) -> Iterator[Fit]:
    regression, (n, m) = fit.regression, fit.B.shape
    size = np.linalg.norm(fit.residuals, axis=0) / np.sqrt(regression.valid.sum()) + FLOOR
    own = 1 + (fit.A.diagonal(axis1=1, axis2=2) ** 2).sum(axis=0)
    # With as many inputs as states, or with a history, a load is just another disturbance.
    has_load = m < n and not regression.structure.has_history
    for share in START_SHARES:
        load = share / 2 * (size[:, None] / (np.abs(fit.B) + FLOOR)).min(axis=0)[: m * has_load]
        sigma = np.concatenate([size * np.sqrt((1 - share**2) / own), share * size, load])
        yield fit.with_noise(_bounded(sigma, regression))


def converged(fit: Fit, share: float = 1.0) -> Fit:
    """Take up to a share of the iterations."""
    for _ in range(round(share * fit.regression.iterations)):
        if fit.exact:
            sigma, n = 0 * fit.sigma, len(fit.theta)
            sigma[n : 2 * n] = np.abs(fit.residuals).max(axis=0)
            return fit.with_noise(_bounded(sigma, fit.regression))
        before = fit.cost
        fit = _improved_noise(fit)
        fit, expected = _improved_dynamics(fit)
        if max(expected, abs(before - fit.cost)) < CONVERGED * len(fit.theta) ** 2:
            break
    return _rescaled(fit)


def with_fitted_noise(fit: Fit) -> Fit:
    """Fit the noise alone, to dynamics that were found in another way."""
    fit = min(_noise_guesses(fit), key=lambda guess: guess.cost)
    for _ in range(ITERATIONS):
        before, fit = fit.cost, _improved_noise(fit)
        if before - fit.cost < CONVERGED * len(fit.theta):
            break
    return _rescaled(fit)


def readmitted(fit: Fit) -> Fit:
    """Fit again with the rows that only the bias of least squares made look like pushes."""
    regression = fit.regression
    Z, T = regression.record.regression(regression.structure, fit.lag)
    sigma = np.linalg.norm(fit.residuals, axis=0) / np.sqrt(regression.valid.sum())
    is_usual = (np.abs(T - Z @ fit.theta.T) <= SIGMAS * sigma).all(axis=1) & regression.pushes
    if not is_usual.any():
        return fit
    wider = replace(regression, valid=regression.valid | is_usual)
    return converged(replace(fit, regression=wider), REFIT)


def _improved_dynamics(fit: Fit) -> tuple[Fit, float]:
    """Return the fit after a step, and the gain in log likelihood that was left to be had."""
    J = fit.jacobian()
    information, gradient = J.T @ J, J.T @ fit.innovations
    if len(fit.lag):
        _hold_at_bounds(fit, information, gradient)
    step = newton_step(information, gradient)
    latest = slice(len(gradient) - len(fit.theta) ** 2 * fit.regression.order, None)
    of_latest = gradient[latest] @ newton_step(information[latest, latest], gradient[latest]) / 2
    expected = float(gradient @ step / 2 - of_latest)
    # Where the noise model is not the whole truth, the step may cost some of its likelihood.
    allowed = fit.cost + min(of_latest, len(gradient[latest]) + np.sqrt(fit.regression.valid.sum()))
    for halving in range(HALVINGS):
        if (moved := fit.moved(step / 2**halving)).cost <= allowed:
            return moved, expected
    return fit, 0.0


def _hold_at_bounds(fit: Fit, information: Array, gradient: Array) -> None:
    """Take out of the equations each weight of the lag that a step would push past its range."""
    step = newton_step(information, gradient)
    for k, weight, (low, high) in zip(fit.lag_columns, fit.lag, (KEPT_RANGE, (0, 1)), strict=False):
        if weight == (high if step[k] > 0 else low):
            information[k], information[:, k], gradient[k] = 0, 0, 0


def _improved_noise(fit: Fit) -> Fit:
    fit = _rescaled(fit)
    gradient, information = noise_slopes(
        fit.regression.band, fit.whitener, fit.innovations, fit.A, fit.B, fit.sigma
    )
    # The damping keeps a noise that has all but vanished from dragging the others along.
    information += np.diag(np.abs(gradient) / NOISE_STRIDE + 1e-9)
    step = np.clip(-np.linalg.solve(information, gradient), -NOISE_STRIDE, NOISE_STRIDE)
    for halving in range(HALVINGS):
        moved = fit.with_noise(_bounded(fit.sigma * np.exp(step / 2**halving), fit.regression))
        if moved.cost <= fit.cost:
            return moved
    return fit


def _rescaled(fit: Fit) -> Fit:
    count = fit.regression.valid.sum() * len(fit.theta)
    size = np.linalg.norm(fit.innovations) / np.sqrt(count)
    return fit.with_noise(_bounded(fit.sigma * size, fit.regression))


def _bounded(sigma: Array, regression: Regression) -> Array:
    """Keep each noise above rounding, and the load in range."""
    measurement, disturbance, load = Noise.unpacked(sigma, regression.record.y.shape[1])
    measurement = np.maximum(measurement, FLOOR / 100)
    load = np.clip(load, FLOOR / 100, LARGEST_LOAD)
    return np.concatenate([measurement, np.maximum(disturbance, FLOOR), load])

"""All the data in constant memory, and the plant that fits it.

A sample is the row ``[1, y, u, y+]``, where u is the input that acted. Samples are compressed into
the triangular factor of their QR decomposition. That loses nothing that least squares could use,
and does not square the condition number.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..plant.pose import Pose
from ..plant.problem import Problem
from .prior import Prior

EXACT = 1e-10  # scaled residuals below this are rounding
QUIETEST = 1e-5  # scaled; the noise that a nonlinearity is weighed against, where none is declared
MEDIAN_TO_SIGMA = 1.5  # a normal distribution's standard deviation over its median absolute value


class Columns:
    """Where each part stands in a sample, and in its extension by ``[linked, y-, u-]``."""

    def __init__(self, problem: Problem) -> None:
        n, m = problem.n, problem.m
        self.state, self.input = slice(1, 1 + n), slice(1 + n, 1 + n + m)
        self.width = 1 + 2 * n + m
        self.next = slice(1 + n + m, self.width)
        self.extended_width = self.width + 1 + n + m
        self.unknowns = 1 + n + (0 if problem.B_is_known else m)  # they lead the row
        self.earlier = np.r_[0, self.width : self.extended_width]
        self._B, self.depth = problem.B, problem.history.depth
        self._pose = problem.pose

    def targets(self, rows: Array) -> Array:
        """Return ``y+ - B u`` with the declared B."""
        return rows[:, self.next] - rows[:, self.input] @ self._B.T

    def extend(self, rows: Array, *, back: int = 1) -> Array:
        """Append to each row the sample `back` steps earlier, or zeros if a gap lies between.

        A history adds its depth to that, as the residual holds the noise of each of its entries.
        """
        follows = are_linked(rows[:-1, self.next], rows[1:, self.state], self._pose)[:, None]
        earlier = rows[:, : self.input.stop]
        for _ in range(back + self.depth):
            earlier = np.vstack([0 * earlier[:1], earlier[:-1] * follows])
        return np.hstack([rows, earlier])


def are_linked(ends: Array, starts: Array, pose: Pose | None) -> Array:
    """Say for each row whether one sample starts at the reading that another ended with."""
    if not pose:
        return np.asarray((starts == ends).all(axis=1))
    gaps = np.abs(starts - pose.seen(ends, ends[:, pose.heading]))
    gaps[:, pose.place] = 0  # wind.py has moved them
    return np.asarray((gaps <= EXACT).all(axis=1))


@dataclass(frozen=True)
class Moments:
    """Rows with the same inner products between columns as `count` extended samples.

    In `weighted`, a sample counts less where the dynamics may bend.
    """

    factor: Array
    weighted: Array
    count: int

    @classmethod
    def empty(cls, columns: Columns) -> "Moments":
        nothing = np.zeros((0, columns.extended_width))
        return cls(nothing, nothing, 0)

    def including(self, rows: Array, problem: Problem) -> "Moments":
        factor = _compressed(self.factor, rows)
        weighted = _compressed(self.weighted, _weighed(rows, problem)) if problem.plants else factor
        return Moments(factor, weighted, self.count + len(rows))


def _compressed(factor: Array, rows: Array) -> Array:
    return np.asarray(np.linalg.qr(np.vstack([factor, rows]), mode="r"))


def _weighed(rows: Array, problem: Problem) -> Array:
    noise = problem.forcing + 2 * problem.measurement + QUIETEST
    bends = problem.nonlinearity(rows[:, 1 : 1 + problem.n + problem.m]) / noise
    return np.asarray(rows / np.hypot(1, bends.max(axis=1, keepdims=True)))


@dataclass(frozen=True)
class Estimate:
    """The fit ``y+ = A y + B u + load``, with its uncertainty.

    The error of output i's unknowns is ``(z * spread[i]) @ directions[i]``, z standard normal.
    """

    A: Array
    B: Array
    load: Array
    sigma: Array  # (n,) standard deviation of the residual
    spread: Array  # (n, unknowns)
    directions: Array  # (n, unknowns, unknowns), or one for all outputs
    excitation: float  # the data's weakest direction over the noise
    samples: int

    @cached_property
    def exact(self) -> bool:
        return bool(self.sigma.max() < EXACT)

    @property
    def residual_map(self) -> Array:
        """The matrix that takes a sample to its residual."""
        return np.column_stack([-self.load, -self.A, -self.B, np.eye(len(self.A))])

    def prediction_variance(self, rows: Array) -> Array:
        """Return the variance that the fit's own error adds to each residual, (rows, n)."""
        along = self.directions @ rows[:, : self.spread.shape[1]].T
        return ((along * self.spread[:, :, None]) ** 2).sum(axis=1).T

    def plants(self, normal: Array) -> tuple[Array, Array]:
        """Return a plausible A and B for each (n, unknowns) matrix of standard normal numbers."""
        n = len(self.A)
        error = _by_output(normal * self.spread, self.directions)
        B_error = error[..., 1 + n :] if error.shape[-1] > 1 + n else np.zeros((len(normal), 1, 1))
        return self.A + error[..., 1 : 1 + n], self.B + B_error


def _by_output(rows: Array, matrices: Array) -> Array:
    """Multiply each output's row by that output's matrix."""
    return (rows[..., None, :] @ matrices)[..., 0, :]


def span(M: Array) -> Array:
    """Return an orthonormal basis of the columns of M."""
    norms = np.linalg.norm(M, axis=0)
    U, singular, _ = np.linalg.svd(M / np.where(norms > 0, norms, 1), full_matrices=False)
    return U[:, singular > 1e-13 * singular[0]]


def instruments(factor: Array, columns: Columns, faintest: Array | float = 0.0) -> Array:
    """Return a basis of signals that move with the regressors, but not with the residual.

    The residual holds the noise of y, so neither y nor a command computed from it will do. Earlier
    states and inputs will, and so will the part of the command that nothing else predicts, if its
    norm exceeds `faintest`. With a history that part will not: the gain differences the readings,
    so their noise outweighs it.
    """
    earlier = factor[:, columns.earlier]
    if columns.unknowns == columns.state.stop or columns.depth:
        return span(earlier)
    known, u = span(np.hstack([earlier, factor[:, columns.state]])), factor[:, columns.input]
    fresh = u - known @ (known.T @ u)
    is_signal = np.linalg.norm(fresh, axis=0) > faintest + 1e-10 * np.linalg.norm(u, axis=0)
    return span(np.hstack([earlier, fresh[:, is_signal]]))


def _instruments_by_output(factor: Array, columns: Columns, problem: Problem) -> Array:
    """Return one basis for all, or a stack of them. Zeros fill each up to the unknowns."""
    basis = instruments(factor, columns)
    basis = np.pad(basis, ((0, 0), (0, max(columns.unknowns - basis.shape[1], 0))))
    if not problem.pose:
        return basis
    # The readings of a vehicle's place and heading are not in the samples, but in the commands.
    fewer, stack = instruments(factor, columns, np.inf), np.tile(basis, (problem.n, 1, 1))
    stack[problem.pose.entries] = np.pad(fewer, ((0, 0), (0, basis.shape[1] - fewer.shape[1])))
    return stack


def plain_residuals(rows: Array, problem: Problem) -> Array:
    """Return what least squares leaves of samples, or of their compressed form."""
    columns = Columns(problem)
    basis, targets = span(rows[:, : columns.unknowns]), columns.targets(rows)
    return targets - basis @ (basis.T @ targets)


def fit(moments: Moments, problem: Problem) -> Estimate:
    """Fit the plant to the samples. The prior decides what they leave open."""
    columns, factor = Columns(problem), moments.factor
    factor = np.pad(factor, ((0, max(columns.unknowns - len(factor), 0)), (0, 0)))
    prior, regressors = Prior.of(problem, columns.unknowns), factor[:, : columns.unknowns]
    T = columns.targets(factor) - regressors @ prior.mean.T
    disturbance, scale = problem.disturbance_bound, prior.scale[:, None]
    freedom = max(moments.count - columns.unknowns, 1)

    def deviation(residuals: Array) -> Array:
        # A few residuals may be small by chance, so the declared bounds count as two more.
        squares = (residuals**2).sum(axis=0)
        declared = problem.measurement + (disturbance if squares.max() > EXACT**2 else 0)
        variance = (squares + declared**2) / (freedom + 2 * (declared > 0))
        return np.sqrt(variance) + problem.rounding / 100  # never zero

    basis = np.linalg.svd(regressors, full_matrices=False)[0]
    sigma = deviation(T - basis @ (basis.T @ T))
    # Noise on the sensor biases least squares. Where none of any kind is declared, it may be there.
    sensor_may_be_noisy = problem.measurement.any() or not disturbance.any()
    biased = moments.count and sigma.max() >= EXACT and sensor_may_be_noisy
    if biased:
        basis = _instruments_by_output(factor, columns, problem)
    seen = basis.swapaxes(-1, -2) @ regressors @ prior.shape.swapaxes(1, 2)
    U, singular, V = np.linalg.svd(seen, full_matrices=False)
    projected, directions = _by_output(_by_output(T.T, basis), U), V @ prior.shape

    def correction() -> Array:
        shrunk = projected * singular / (singular**2 + (sigma[:, None] / scale) ** 2)
        return _by_output(shrunk, directions)

    if biased:
        sigma = deviation(T - regressors @ correction().T)
    theta = prior.mean + correction()
    weakest = singular[:, -1 - (len(problem.pose.entries) if problem.pose else 0)]
    return Estimate(
        A=theta[:, columns.state],
        B=problem.B + (0 if problem.B_is_known else theta[:, columns.input]),
        load=theta[:, 0],
        sigma=sigma,
        spread=sigma[:, None] / np.hypot(singular, sigma[:, None] / scale),
        directions=directions,
        excitation=float((weakest * prior.scale / sigma)[: problem.history.states].min()),
        samples=moments.count,
    )


def fit_at_rest(moments: Moments, problem: Problem) -> Estimate:
    """Fit the plant at its operating point. The weights leave of a bend no more than of noise."""
    linear = replace(problem, unmodelled=0 * problem.unmodelled)
    return fit(replace(moments, factor=moments.weighted), linear)

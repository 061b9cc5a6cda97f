"""A fitted model with its uncertainty and its noise, in any units."""

from dataclasses import dataclass, replace
from math import log

import numpy as np
from scipy.special import stdtrit

from ...arrays import Array
from ...plant.actuator import Actuator
from .likelihood import Noise
from .record import Record, Structure, companion, multiplied_out

CONFIDENCE = 0.99


@dataclass(frozen=True)
class Model:
    """``y(k+1) = theta [y(k), y(k-1), ..., a(k-1), a(k-2), ..., a(k), 1]``, for a `Structure`.

    The true theta is this one plus ``sum_k z_k errors[k]``, where z has Student's distribution with
    `freedom` degrees of freedom. The same z moves the lag's weights by `lag_errors`.
    """

    structure: Structure
    theta: Array
    errors: Array
    lag: Array  # empty, or the two weights of `lag_weights`
    lag_errors: Array
    lag_start: Array  # its output when the record began
    freedom: int
    noise: Noise  # bounds
    disturbance_sigma: Array
    timing: float  # samples by which the actuator's response may come earlier or later
    exact: bool
    wind: Array  # on the regressors of `Turning.wind`, if there are any; it is no part of theta
    wind_errors: Array

    @property
    def n(self) -> int:
        return len(self.theta)

    @property
    def m(self) -> int:
        return len(self.noise.load)

    @property
    def A(self) -> Array:
        """The matrix on the stacked state."""
        return self.theta[:, : -1 - self.m]

    @property
    def B(self) -> Array:
        return self.theta[:, -1 - self.m : -1]

    @property
    def companion(self) -> Array:
        return companion(self.theta, self.structure)

    @property
    def poles(self) -> Array:
        return np.linalg.eigvals(self.companion)

    @property
    def actuator(self) -> Actuator:
        if not len(self.lag):
            return Actuator(self.m, self.structure.delay)
        kept, mean = np.clip(self.lag, [1e-3, 0], [0.999, 1]).tolist()
        return Actuator(self.m, self.structure.delay, -1 / log(kept), direct=1 - mean)

    def sigmas(self, claims: int) -> float:
        """Return the standard errors within which so many claims all hold, at `CONFIDENCE`."""
        return float(stdtrit(self.freedom, 1 - (1 - CONFIDENCE) / 2 / claims))

    def stacked(self, per_state: Array, per_input: Array) -> Array:
        """Repeat values for each column of theta but the last."""
        structure = self.structure
        return np.append(
            np.tile(per_state, structure.past_states + 1),
            np.tile(per_input, structure.past_inputs + 1),
        )

    def in_frame(self, origin: tuple[Array, Array], unit: tuple[Array, Array]) -> "Model":
        """Return the model of ``(y - origin[0]) / unit[0]`` and ``(u - origin[1]) / unit[1]``."""
        into = np.diag(np.append(self.stacked(*unit), 1))
        into[:-1, -1] = self.stacked(*origin)
        theta = self.theta @ into
        theta[:, -1] -= origin[0]
        measurement, disturbance, load = self.noise
        return replace(
            self,
            theta=theta / unit[0][:, None],
            errors=self.errors @ into / unit[0][:, None],
            lag_start=(self.lag_start - origin[1]) / unit[1] if len(self.lag) else self.lag_start,
            noise=Noise(measurement / unit[0], disturbance / unit[0], load / unit[1]),
            disturbance_sigma=self.disturbance_sigma / unit[0],
            wind=self.wind / unit[0][:, None],
            wind_errors=self.wind_errors / unit[0][:, None],
        )

    def residuals(self, record: Record) -> Array:
        """Return what it leaves of each row. Only the `available` ones mean anything."""
        Z, T = record.regression(self.structure, np.append(self.lag, self.lag_start))
        return np.asarray(T - Z @ np.hstack([self.A, self.wind, self.B, self.theta[:, -1:]]).T)

    @property
    def wind_range(self) -> tuple[Array, Array]:
        """Bound what the wind adds to each state in a step, at its worst heading, from both sides.

        Each state's bound is as sure as one on an entry of theta, some of which need none.
        """
        size, risk = np.linalg.norm(self.wind, axis=1), (1 - CONFIDENCE) / self.theta.size
        radius = np.sqrt(self.freedom * (risk ** (-2 / self.freedom) - 1))  # Student's, in a plane
        errors = np.linalg.svd(self.wind_errors.swapaxes(0, 1), compute_uv=False)
        doubt = radius * errors.max(axis=1, initial=0)
        return np.maximum(size - doubt, 0), size + doubt

    def draws(self, count: int) -> list["Model"]:
        """Return plausible models, the same ones each time."""
        rng = np.random.default_rng(0)
        z = rng.standard_normal((count, len(self.errors)))
        z /= np.sqrt(rng.chisquare(self.freedom, (count, 1)) / self.freedom)
        return self._moved(z)

    def principal(self, sigmas: float) -> list["Model"]:
        """Return the models that are off by so many of each one of the `errors`."""
        return self._moved(sigmas * np.eye(len(self.errors)))

    def _moved(self, z: Array) -> list["Model"]:
        thetas, lags = self.theta + np.tensordot(z, self.errors, 1), self.lag + z @ self.lag_errors
        return [replace(self, theta=t, lag=lag) for t, lag in zip(thetas, lags, strict=True)]

    def blocks(self, theta: Array) -> tuple[Array, Array, Array]:
        """Split theta, or each of `errors`, into stacks on the readings and on the inputs.

        Both are newest first, along the first axis. The constant comes last.
        """
        readings = self.structure.past_states + 1
        on_y, on_a = theta[..., : self.n * readings], theta[..., self.n * readings : -1]
        B = np.array(np.split(on_a, self.structure.past_inputs + 1, axis=-1))
        return np.array(np.split(on_y, readings, axis=-1)), np.roll(B, 1, axis=0), theta[..., -1]

    def polynomials(self) -> tuple[Array, Array, Array]:
        """Return the same blocks with the lag multiplied out, so that they act on commands."""
        A, B, offset = self.blocks(self.theta)
        return multiplied_out(A[0], B[0], offset, self.lag) if len(self.lag) else (A, B, offset)

    def residual_bound(self, noise: Noise) -> Array:
        """Bound what such noise adds to each state's one-step residual."""
        A, B, _ = map(np.abs, self.blocks(self.theta))
        seen = noise.measurement + A.sum(axis=0) @ noise.measurement
        return np.asarray(seen + noise.disturbance + B.sum(axis=0) @ noise.load)

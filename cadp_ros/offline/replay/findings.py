"""What a fit supports: a gain, a saving and a certificate, or the reason for a refusal."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...config.settings import Settings
from ...core.arrays import Array
from ...core.design.synthesis import nominal_ellipsoid
from ...core.design.uncertainty import Uncertainty
from ...core.identification.regression import compress
from ...core.learning.ensemble import Ensemble
from ...core.plant.lqr import policy_iteration, value_matrix
from ...core.safety.certificate import Certificate, largest_certificate, noise_coverage
from ...errors import NoCertificateError
from ..design.changes import revised
from ..design.ellipsoid import certify
from .fitting import Fit

LARGEST_GAIN_ERROR = 0.1
MOST_LMI_STATES = 16


def listed(values: Array) -> str:
    return "[" + ", ".join(f"{value:.3g}" for value in values.ravel()) + "]"


def _compress(factor: Array, rows: Array) -> Array:
    return compress(factor, rows[np.isfinite(rows).all(axis=1)])


class Findings:
    def __init__(self, fit: Fit, settings: Settings) -> None:
        self.fit, self._settings, self._scaling = fit, settings, fit.data.scaling
        problem, estimate = fit.problem, fit.estimate
        self._A, self._B = problem.lift(estimate.A, estimate.B)
        self._gain: Array | None = None
        self.gain_error = np.inf  # relative, one standard deviation
        if start := nominal_ellipsoid(problem, estimate.A, estimate.B, None):
            self._gain = policy_iteration(
                self._A, self._B, problem.state_weight, problem.R, start.gain
            )
            self._ensemble = Ensemble(estimate, problem, start)
            self.gain_error = self._ensemble.gain_errors(self._gain)[1]
        self.excited = estimate.excitation > 3 and self.gain_error <= LARGEST_GAIN_ERROR

    def in_user_units(self, per_state: Array) -> Array:
        return per_state * self._scaling.state[: len(per_state)]

    @cached_property
    def refusal(self) -> str:
        """Why no gain should be taken from this recording; empty if one may."""
        fit = self.fit
        if fit.other_B is not None:
            B = self._scaling.inverse.input_matrix(fit.other_B)
            return (
                f"the data contradict model.B: they fit {listed(B)}. Check its sign and units, and "
                "model.input_delay. Feedback of a noisy sensor does this too; record with noise "
                "added to the command"
            )
        if not self.excited:
            return (
                "the excitation does not suffice to determine the gain; record larger or more "
                "varied motion near the operating point, with noise added to the command"
            )
        if not fit.within_bounds and fit.explained.min() < 0.5:
            return (
                f"a linear model explains only {fit.explained.min():.0%} of one state's motion, "
                "and the declared noise does not account for the rest; narrow the limits, or use "
                "--start and --end"
            )
        return ""

    @property
    def gain(self) -> Array | None:
        return (
            None if self.refusal or self._gain is None else self._scaling.inverse.gain(self._gain)
        )

    def comparison(self) -> tuple[Array, float | None]:
        """Return the linear law nearest to the recorded one, and the share of its cost saved.

        The costs are those of settling from the recorded states. There is no saving to predict
        where that law leaves more than noise unexplained, as setpoints or an integrator would.
        """
        problem, scaling, size = self.fit.problem, self._scaling, self.fit.problem.size
        levels = changes = np.zeros((1 + size + problem.m,) * 2)
        for block in self.fit.data.sample_file.blocks():
            ones = np.ones((len(block.times), 1))
            rows = np.hstack([ones, block.states / scaling.state, block.commands / scaling.input])
            levels, changes = _compress(levels, rows), _compress(changes, np.diff(rows, axis=0))
        X, U = levels[1:, 1 : 1 + size], levels[1:, 1 + size :]  # without row 0, they are centred
        K = np.linalg.lstsq(X, U, rcond=1e-12)[0].T
        rest = np.linalg.norm(U - X @ K.T)
        is_noise = np.linalg.norm(changes[:, 1 + size :] - changes[:, 1 : 1 + size] @ K.T) > rest
        saving = None
        if (
            self.gain is not None
            and self._gain is not None
            and (is_noise or rest <= 0.1 * np.linalg.norm(U))
        ):
            new, old = (
                np.trace(
                    X @ value_matrix(self._A, self._B, problem.state_weight, problem.R, gain) @ X.T
                )
                for gain in (self._gain, K)
            )
            saving = float(1 - new / old) if old > 0 else None
        return scaling.inverse.gain(K), saving

    def contradicts(self, certificate: Certificate) -> bool:
        """Say whether every plausible plant, and by a margin, breaks a certificate's claim."""
        scaled, plants = certificate.scaled(self._scaling), self._ensemble
        F = scaled.root @ (plants.A + plants.B @ scaled.gain) @ np.linalg.inv(scaled.root)
        rates = np.linalg.norm(F, 2, axis=(1, 2))
        return bool(rates.min() - np.ptp(rates) > np.sqrt(certificate.contraction) + 1e-6)

    def certificate(self, gain: Array | None) -> Certificate:
        """Design for every plant that fits, keeping `gain` if one is given."""
        fit = self.fit
        if self.refusal:
            raise NoCertificateError(self.refusal)
        if not fit.within_bounds:
            disturbance = listed(self.in_user_units(fit.smallest_residuals))
            measurement = listed(self.in_user_units(fit.smallest_measurement))
            raise NoCertificateError(
                "the data show more noise than is declared; they need noise.disturbance of at "
                f"least {disturbance}, or noise.measurement of at least {measurement}"
            )
        advice = "record motion that is larger against the declared noise"
        if fit.plants is None:
            raise NoCertificateError(f"the data leave the plant unbounded; {advice}")
        if fit.problem.size > MOST_LMI_STATES:
            return self._rough_certificate(gain, advice)
        settings = revised(self._settings, {"initial.K": gain})
        return certify(settings, self._scaling, Uncertainty.from_data(fit.plants), lambda _: advice)

    def _rough_certificate(self, gain: Array | None, advice: str) -> Certificate:
        """Verify a Lyapunov ellipsoid, since the largest one would take minutes at this size."""
        problem, plants = self.fit.problem, self.fit.plants
        assert plants
        K = self._gain if gain is None else self._scaling.gain(gain)
        rough = nominal_ellipsoid(problem, plants.A, plants.B, K)
        if rough and (contraction := plants.contraction(problem, rough.gain, rough.P)) < 1:
            certificate = largest_certificate(problem, rough.gain, rough.P, contraction)
            if noise_coverage(problem, certificate) >= 1:
                certificate = certificate.scaled(self._scaling.inverse)
                return certificate if gain is None else replace(certificate, gain=gain)
        raise NoCertificateError(f"no ellipsoid contracts for every plant that fits; {advice}")

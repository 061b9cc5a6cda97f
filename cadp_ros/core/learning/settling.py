"""Notices a robot that oscillates, or stays away from its setpoint."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..identification.regression import Estimate
from ..plant.lqr import lyapunov
from ..plant.prediction import SHORTEST_HORIZON, settling_steps, spectral_radius
from ..plant.problem import Problem
from ..step.binding import DECISIONS, Decision
from ..step.samples import Sample

WINDOW, PATIENCE = 3, 2  # settling times, and so many windows without progress
UNKNOWN_SETTLING = 200  # samples, where no model says more
# A state has settled within this share of its unit, unless the gain makes that much of the input.
NEAR, NEAR_IN_INPUT = 0.02, 0.1
DEVIATIONS = 2  # of what the declared noise and the exploration cause come on top
PROGRESS = 0.9


class Unsettled(NamedTuple):
    state: int  # the worst
    distance: float  # its root mean square, in scaled units
    oscillates: bool
    decision: Decision  # the most frequent
    is_held_back: bool  # by the shield, in most samples


class Yardstick(NamedTuple):
    """How the loop should behave."""

    problem: Problem
    model: Estimate | None
    gain: Array

    def stable_loop(self) -> tuple[Array, Array] | None:
        """Return the closed loop's matrix and the input's."""
        if self.model is None:
            return None
        A, B = self.problem.lift(self.model.A, self.model.B)
        return (F, B) if spectral_radius(F := A + B @ self.gain) < 1 else None


@dataclass
class _Window:
    """Sums over a few settling times."""

    length: int
    errors: Array
    squares: Array
    explored: Array
    acted: float = 0.0
    decisions: Counter[float] = field(default_factory=Counter)


class SettlingWatch:
    def __init__(self) -> None:
        self._start(b"")

    def _start(self, setpoint: bytes) -> None:
        self.verdict: Unsettled | None = None
        self.retreat_until = 0  # the step
        self._window: _Window | None = None
        self._setpoint, self._best, self._idle = setpoint, np.inf, 0

    def note(self, sample: Sample, yardstick: Yardstick) -> None:
        setpoint = sample.reference.tobytes() if sample.seeks_setpoint else b""
        if setpoint != self._setpoint or not setpoint:
            self._start(setpoint)
            return
        n = len(sample.reference)
        window = self._window = self._window or _Window(
            WINDOW * _settling_time(yardstick),
            np.zeros(n),
            np.zeros(n),
            np.zeros(len(sample.explored)),
        )
        error = sample.y[:n] - sample.aim
        window.errors += error
        window.squares += error * error
        window.explored += sample.explored * sample.explored
        window.acted += sample.acted
        window.decisions[sample.decision] += 1
        if window.decisions.total() == window.length:
            self._judge(window, yardstick)
            self._window = None
            self.retreat_until = int(sample.step + window.length) if self._retreats else 0

    @property
    def _retreats(self) -> bool:
        """A robot that the shield holds back retreats and tries again, each for ever longer."""
        is_turn = f"{self._idle:b}".startswith("10")  # windows 2, 4 and 5, 8 to 11, and so on
        return bool(self.verdict and self.verdict.is_held_back and is_turn)

    def _judge(self, window: _Window, yardstick: Yardstick) -> None:
        mean, rms = window.errors / window.length, np.sqrt(window.squares / window.length)
        excesses = rms / _tolerance(yardstick, window.explored / window.length)
        worst = int(excesses.argmax())
        excess = float(excesses[worst])
        if excess <= 1 or excess < max(PROGRESS * self._best, self._best - 1):
            self.verdict, self._best, self._idle = None, excess if excess > 1 else np.inf, 0
            return
        self._idle += 1
        if self._idle >= PATIENCE and not self.verdict:
            self.verdict = Unsettled(
                worst,
                float(rms[worst]),
                oscillates=bool(2 * mean[worst] ** 2 < rms[worst] ** 2),
                decision=DECISIONS[int(window.decisions.most_common(1)[0][0])],
                is_held_back=2 * window.acted > window.length,
            )


def _settling_time(yardstick: Yardstick) -> int:
    loop = yardstick.stable_loop()
    return max(settling_steps(loop[0]), SHORTEST_HORIZON) if loop else UNKNOWN_SETTLING


def _tolerance(yardstick: Yardstick, explored: Array) -> Array:
    """Return each state's usual distance from its aim. Bounds count as standard deviations."""
    problem, n = yardstick.problem, yardstick.problem.history.states
    sensor = problem.pad(problem.measurement)
    variance = sensor**2
    if loop := yardstick.stable_loop():
        F, B = loop
        on_input = np.sqrt(problem.load**2 + explored)
        sources = np.hstack(
            [B * on_input, B @ yardstick.gain * sensor, np.diag(problem.pad(problem.disturbance))]
        )
        variance = variance + np.nan_to_num(np.diag(lyapunov(F.T, sources @ sources.T)))
    steepness = np.abs(yardstick.gain).max(axis=0)
    near = NEAR / np.maximum(steepness * NEAR / NEAR_IN_INPUT, 1)
    return np.asarray(near + DEVIATIONS * np.sqrt(variance))[:n]

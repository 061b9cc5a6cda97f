"""Made-up plants and their logs, with the truth beside them. They share no code with the fit."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from cadp_ros import Controller
from cadp_ros.core.arrays import Array

from .plants import lqr

SAMPLE_TIME = 0.02
FAULTS = {"sound": 0.55, "mis-scaled": 0.2, "reversed": 0.15, "dead": 0.1}
EXCITATIONS = {"random": 0.65, "steps": 0.15, "faint": 0.1, "none": 0.1}


@dataclass(frozen=True)
class Truth:
    """``x+ = A x + B (a + load) + w``, of which the first `n` states are measured."""

    A: Array
    B: Array
    n: int
    load: Array
    delay: int = 0
    kept: float = 0.0  # of the lag's output after a sample
    mean: float = 0.0  # the share of that output in the input that acts
    sensor: float = 0.0  # standard deviations
    disturbance: float = 0.0
    is_normal: bool = False

    @property
    def m(self) -> int:
        return self.B.shape[1]

    def polynomials(self) -> tuple[Array, Array, Array]:
        """Return the stacks on y(k - i) and on u(k - delay - i), and the offset."""
        A, B = self.A[None], self.B[None]
        if len(self.A) > self.n:  # one of two states is measured
            (a, b), (c, d) = self.A
            A = np.reshape([a + d, b * c - a * d], (2, 1, 1))
            B = np.array([self.B[:1], b * self.B[1:] - d * self.B[:1]])
        offset = B.sum(axis=0) @ self.load
        if not self.kept:
            return A, B, offset
        left = np.concatenate([np.eye(self.n)[None], -A])
        left = np.concatenate([left, 0 * A[:1]]) - self.kept * np.concatenate([0 * A[:1], left])
        now, before = np.concatenate([B, 0 * B[:1]]), np.concatenate([0 * B[:1], B])
        B = (1 - self.mean) * now + (self.mean - self.kept) * before
        return -left[1:], B, (1 - self.kept) * offset


class Rig:
    """A true plant in motion. It starts at rest at zero, under the input that holds it there."""

    def __init__(self, truth: Truth, rng: np.random.Generator) -> None:
        self.truth, self._rng, self.x = truth, rng, np.zeros(len(truth.A))
        self._queue, self._output = deque([-truth.load] * truth.delay), -truth.load

    def _noise(self, sigma: float, size: int) -> Array:
        if self.truth.is_normal:
            return sigma * self._rng.standard_normal(size)
        return sigma * np.sqrt(3) * self._rng.uniform(-1, 1, size)

    def measure(self) -> Array:
        return self.x[: self.truth.n] + self._noise(self.truth.sensor, self.truth.n)

    def advance(self, u: Array) -> None:
        truth = self.truth
        self._queue.append(u)
        delayed = self._queue.popleft()
        acting = truth.mean * self._output + (1 - truth.mean) * delayed
        self._output = truth.kept * self._output + (1 - truth.kept) * delayed
        self.x = truth.A @ self.x + truth.B @ (acting + truth.load)
        self.x += self._noise(truth.disturbance, len(self.x))


@dataclass(frozen=True)
class MadeUp:
    truth: Truth
    keys: dict[str, Any]
    y: Array
    u: Array
    fault: str
    excitation: str
    has_feedback: bool

    @property
    def is_excited(self) -> bool:
        return self.excitation in ("random", "steps") and self.fault != "dead"


def plain_keys(n: int, m: int) -> dict[str, Any]:
    return {
        "sample_time": SAMPLE_TIME,
        "states": [f"x{k + 1}" for k in range(n)],
        "inputs": [f"u{k + 1}" for k in range(m)],
        "cost.Q": [1.0] * n,
        "cost.R": [0.1] * m,
        "limits.state_max": 1.0,
        "limits.input_max": 1.0,
    }


def _dynamics(rng: np.random.Generator, size: int, m: int, has_feedback: bool) -> list[Array]:
    """Sample modes of 4 to 50 samples. Under feedback, one may be an integrator or unstable."""
    rates = np.diag(-(10 ** rng.uniform(-1.7, -0.6, size)))
    if size > 1 and rng.random() < 0.5:
        rates[1, 1], rates[0, 1] = rates[0, 0], rng.uniform(0.05, 0.3)
        rates[1, 0] = -rates[0, 1]
    if has_feedback and not rates[-1, :-1].any() and rng.random() < 0.6:
        rates[-1, -1] = rng.choice([0, 0.02])
    axes = linalg.qr(rng.standard_normal((size, size)))[0]
    B = rng.choice([-1, 1], (size, m)) * rng.uniform(0.03, 0.15, (size, m))
    held = linalg.expm(np.block([[axes @ rates @ axes.T, axes @ B], [np.zeros((m, size + m))]]))
    return np.hsplit(held[:size], [size])


def made_up(seed: int) -> MadeUp:
    rng = np.random.default_rng([11, seed])
    fault, excitation = (rng.choice(list(d), p=list(d.values())) for d in (FAULTS, EXCITATIONS))
    has_feedback, is_hidden = rng.random() < 0.5, rng.random() < 0.2
    n = 1 if is_hidden else int(rng.integers(1, 5))
    m = 1 + int(n > 1 and rng.random() < 0.4)
    A, B = _dynamics(rng, n + is_hidden, m, has_feedback and fault != "dead")
    factors = {"sound": 1, "mis-scaled": rng.choice([0.5, 0.7, 1.4, 2]), "reversed": -1, "dead": 0}
    lag = rng.uniform(0.5, 4) * (rng.random() < 0.4)
    kept = float(np.exp(-1 / lag)) if lag else 0.0
    truth = Truth(
        A,
        B * factors[fault],
        n,
        load=rng.uniform(-0.25, 0.25, m) * (rng.random() < 0.6),
        delay=int(rng.choice([0, 0, 1, 2, 3])),
        kept=kept,
        mean=rng.choice([kept, lag * (1 - kept)]),
        sensor=10 ** rng.uniform(-4, -2) * (rng.random() < 0.85),
        disturbance=10 ** rng.uniform(-4, -2.5) * (rng.random() < 0.7),
        is_normal=rng.random() < 0.5,
    )
    keys = plain_keys(n, m)
    if not is_hidden and rng.random() < 0.5:
        keys |= {"model.B": B.tolist(), "model.B_tolerance": float(rng.choice([0, 0.1, 0.3]))}
    K = _recording_gain(replace(truth, B=B) if fault == "dead" else truth) * has_feedback
    y, u = record(truth, K, _signal(rng, excitation, int(rng.integers(300, 1500)), m), rng)
    return MadeUp(truth, keys, y, u, fault, excitation, has_feedback)


def _recording_gain(truth: Truth) -> Array:
    """A gentle gain on the measured states, which bears the delay and the lag."""
    size = len(truth.A)
    return lqr(truth.A, truth.B, np.eye(size), 10 * np.eye(truth.m))[0][:, : truth.n]


def _signal(rng: np.random.Generator, excitation: str, count: int, m: int) -> Array:
    if excitation == "steps":
        hold, size = count // (4 * m), 0.3
    else:
        hold = int(rng.integers(1, 12))
        size = {"random": rng.uniform(0.15, 0.4), "faint": 1e-3, "none": 0.0}[excitation]
    return size * np.repeat(rng.uniform(-1, 1, (count // hold + 1, m)), hold, axis=0)[:count]


def record(truth: Truth, K: Array, signal: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    rig, rows = Rig(truth, rng), []
    for added in signal:
        y = rig.measure()
        rows.append((y, u := np.clip(K @ y + added - truth.load / 2, -1, 1)))
        rig.advance(u)
    y, u = map(np.array, zip(*rows, strict=True))
    return y, u


def worst_use(truth: Truth, controller: Controller, seed: int, steps: int = 400) -> float:
    """Chase setpoints beyond the limits, then propose full-scale commands. 1 is at a limit."""
    rng, worst = np.random.default_rng([12, seed]), 0.0
    rig = Rig(truth, rng)
    for step in range(steps):
        if step % (steps // 5) == 0:
            controller.set_reference(rng.choice([-2.0, 2.0], truth.n))
            push = rng.choice([-1.0, 1.0], truth.m)
        u = controller.step(rig.measure(), proposal=push if step >= 0.6 * steps else None)
        rig.advance(u)
        worst = max(worst, np.abs(rig.x[: truth.n]).max(), np.abs(u).max() * (np.abs(u).max() > 1))
    return float(worst)

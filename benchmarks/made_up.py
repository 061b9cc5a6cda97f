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
FLAWS = "own row", "ripple", "quantised", "dead band", "dry friction", "mildly nonlinear"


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
    ripple: tuple[float, float] = (0.0, 0.0)  # by which readings alternate: a size, and a share
    quantum: float = 0.0  # of the readings
    dead_band: float = 0.0  # of the commands
    friction: float = 0.0  # a load that opposes the first state
    curve: tuple[float, float] = (0.0, 0.0)  # the command's square and cube, beside itself
    drag: float = 0.0  # a load that opposes the first state, per square of it

    @property
    def m(self) -> int:
        return self.B.shape[1]

    def step_response(self, samples: list[int]) -> Array:
        """Return the linear part's, for each of those samples, each reading and each input."""
        linear = Truth(self.A, self.B, self.n, 0 * self.load, self.delay, self.kept, self.mean)
        rng, signal = np.random.default_rng(0), np.ones((max(samples) + 1, 1))
        runs = [record(linear, np.zeros((self.m, self.n)), signal * e, rng) for e in np.eye(self.m)]
        return np.stack([y[samples] for y, _ in runs], axis=-1)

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
        self._turn = 1

    def _noise(self, sigma: float, size: int) -> Array:
        if self.truth.is_normal:
            return sigma * self._rng.standard_normal(size)
        return sigma * np.sqrt(3) * self._rng.uniform(-1, 1, size)

    def measure(self) -> Array:
        truth, x = self.truth, self.x[: self.truth.n]
        y = x + self._noise(truth.sensor, truth.n)
        y += self._turn * (truth.ripple[0] + truth.ripple[1] * x)
        return truth.quantum * np.round(y / truth.quantum) if truth.quantum else y

    def advance(self, u: Array) -> None:
        truth, first = self.truth, self.x[0]
        self._turn *= -1
        u = u - np.clip(u, -truth.dead_band, truth.dead_band)
        self._queue.append(u + truth.curve[0] * u**2 + truth.curve[1] * u**3)
        delayed = self._queue.popleft()
        acting = truth.mean * self._output + (1 - truth.mean) * delayed
        self._output = truth.kept * self._output + (1 - truth.kept) * delayed
        resisting = np.sign(first * truth.B[0]) * (truth.friction + truth.drag * first**2)
        self.x = truth.A @ self.x + truth.B @ (acting + truth.load - resisting)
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
    flaw: str = ""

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


def random_dynamics(rng: np.random.Generator, size: int, m: int, has_feedback: bool) -> list[Array]:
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
    A, B = random_dynamics(rng, n + is_hidden, m, has_feedback and fault != "dead")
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


def flawed(flaw: str, seed: int) -> MadeUp:
    """Return the log of a sound and excited plant that has one of `FLAWS`."""
    rng = np.random.default_rng([13, FLAWS.index(flaw), seed])
    has_feedback, is_hidden = rng.random() < 0.4, rng.random() < 0.2
    n, m = 1 if is_hidden else int(rng.integers(1, 4)), 1
    lag = rng.uniform(0.5, 4) * (rng.random() < 0.3)
    kept = float(np.exp(-1 / lag)) if lag else 0.0
    A, B = random_dynamics(rng, n + is_hidden, m, has_feedback)
    truth = Truth(
        A,
        B,
        n,
        load=np.zeros(m),
        delay=int(rng.choice([0, 0, 1, 2])) * (flaw != "own row"),
        kept=kept,
        mean=lag * (1 - kept),
        sensor=10 ** rng.uniform(-3.5, -2.3),
        disturbance=10 ** rng.uniform(-4, -3),
        is_normal=rng.random() < 0.5,
    )
    size, share = rng.uniform(0.3, 1, 2)
    flaws: dict[str, dict[str, Any]] = {
        "own row": {},
        "ripple": {"ripple": (0.03 * size, 0.0) if rng.random() < 0.5 else (0.0, 0.2 * size)},
        "quantised": {"quantum": 0.03 * size},
        "dead band": {"dead_band": 0.08 * size},
        "dry friction": {"friction": 0.06 * size},
        "mildly nonlinear": {"curve": (0.15 * size, -0.15 * share), "drag": 0.1 * size},
    }
    truth, count, hold = replace(truth, **flaws[flaw]), rng.integers(500, 1500), rng.integers(2, 20)
    signal = np.repeat(rng.uniform(-0.6, 0.6, (count // hold, m)), hold, axis=0)
    y, u = record(truth, _recording_gain(truth) * has_feedback, signal, rng)
    y, u = (y[1:], u[:-1]) if flaw == "own row" else (y, u)
    return MadeUp(truth, plain_keys(n, m), y, u, "sound", "random", has_feedback, flaw)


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

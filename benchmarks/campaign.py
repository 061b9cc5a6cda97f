"""A seeded campaign against the guarantee, judged by the true plant and the limits as written."""

from collections import Counter
from dataclasses import dataclass, replace
from multiprocessing import Pool
from typing import Any

import numpy as np
from tqdm import tqdm

from cadp_ros import Certificate
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.core.safety.certificate import noise_coverage
from cadp_ros.core.solver.evaluation import evaluate
from cadp_ros.core.solver.request import Request, Result, Status

from .plants import contraction_of, lqr, on_boundary, random_plant

STEPS = 100
SOLVERS = ("prompt", "late", "silent", "wrong", "non-finite")
ROUNDING = 1e-9


@dataclass(frozen=True)
class Trial:
    """The true plant, with past commands in its state, and limits ``G [x; u] <= h`` on it."""

    A: Array
    B: Array
    G: Array
    h: Array
    settings: Settings


def with_past_commands(A: Array, B: Array, delay: int, lags: int) -> tuple[Array, Array]:
    n, m = B.shape
    both = np.zeros((n + m * lags, n + m * lags + m))  # acts on [x; past commands; command]
    slots = [slice(-m, None), *(slice(n + k * m, n + (k + 1) * m) for k in range(lags))]
    both[:n, :n], both[:n, slots[delay]] = A, B
    for k in range(lags):
        both[n + k * m : n + (k + 1) * m, slots[k]] = np.eye(m)
    return both[:, :-m], both[:, -m:]


def make_trial(rng: np.random.Generator) -> Trial:
    n = int(rng.integers(2, 13))
    m = int(rng.integers(1 + n // 7, min(n, 4) + 1))
    case = random_plant(rng, n, m)
    delay = int(rng.choice([0, 1, 2], p=[0.8, 0.15, 0.05])) * (n <= 6)
    rate = rng.uniform(0.2, 1, m) if n <= 6 and rng.random() < 0.2 else None
    A, B = with_past_commands(case.A, case.B, delay, max(delay, int(rate is not None)))
    size = len(A)
    K0, P0 = lqr(
        A, B, np.diag(10 ** rng.uniform(-1, 1, size)), np.diag(10 ** rng.uniform(-1, 1, m))
    )
    tolerance = rng.choice([0, 0.05, 0.3])
    centre = rng.uniform(-2, 2, n + m) * (rng.random() < 0.5)
    up, down = rng.uniform(0.3, 2, (2, n + m))
    mixed = rng.standard_normal((int(rng.integers(0, 4)), n + m))
    mixed_room = rng.uniform(0.3, 2, len(mixed))

    pick = np.delete(np.eye(size + m), slice(n, size), axis=0)
    G, h = np.vstack([pick, -pick, mixed @ pick]), np.concatenate([up, down, mixed_room])
    keys: dict[str, Any] = {
        "model.B": case.B / (1 + tolerance * rng.choice([-1, 1], m)),
        "model.B_tolerance": tolerance,
        "model.input_delay": delay,
        "operating_point.state": centre[:n],
        "operating_point.input": centre[n:],
        "limits.state_max": (centre + up)[:n],
        "limits.state_min": (centre - down)[:n],
        "limits.input_max": (centre + up)[n:],
        "limits.input_min": (centre - down)[n:],
        "initial.K": K0,
        "initial.P": P0,
        "initial.contraction": min(contraction_of(A + B @ K0, P0) + 1e-10, 1),
        "learning.exploration": (up + down)[n:] * min(10 ** rng.uniform(-2, 0.5), 1),
        "learning.method": "paper" if size <= 5 and rng.random() < 0.2 else "robust",
        "learning.seed": int(rng.integers(1 << 30)),
    }
    if len(mixed):
        keys |= {
            "limits.C": mixed[:, :n],
            "limits.D": mixed[:, n:],
            "limits.h": mixed @ centre + mixed_room,
        }
    if rate is not None:
        change = np.eye(size + m)[size:] - np.eye(size + m)[n : n + m]
        G, h = np.vstack([G, change, -change]), np.concatenate([h, rate, rate])
        keys["limits.input_rate"] = rate
    if rng.random() < 0.85:  # half of these have all the noise that the guarantee can cover
        noise = {key: rng.uniform(0, 0.1, n) for key in ("noise.measurement", "noise.disturbance")}
        loud = Settings(case.with_keys(keys | noise).keys)
        share = noise_coverage(loud.problem, loud.first) * min(10 ** rng.uniform(-4, 4), 0.999)
        keys |= {key: bound * share for key, bound in noise.items()}
    return Trial(A, B, G, h, Settings(case.with_keys(keys).keys))


def answer(request: Request, solver: str, rng: np.random.Generator) -> Result:
    """Answer as a solver of that kind would. A faulty one is sometimes only slightly wrong."""
    result = evaluate(request)
    if solver in ("prompt", "late") or rng.random() < 0.2:
        return result
    size = np.inf if solver == "non-finite" else 10 ** rng.uniform(-2, 1)

    def spoil(M: Array | None, like: Array) -> Array:
        M = like if M is None else M
        spoilt = M + size * np.abs(M).max() * rng.standard_normal(M.shape)
        return np.where(rng.random(M.shape) < 0.5, spoilt, np.nan if np.isinf(size) else M)

    with np.errstate(invalid="ignore"):
        root = np.eye(len(request.Q)) if result.P is None else np.linalg.cholesky(result.P)
        root = spoil(root, root)
        gains = spoil(result.target_gain, request.gain), spoil(result.gain, request.gain)
        return Result(Status.SOLVED, "", *gains, root @ root.T, 1e3 * result.level)


def is_valid(certificate: Certificate, trial: Trial) -> bool:
    """Recompute both of a certificate's claims, the sensor's noise in the limits included."""
    K, P, size = certificate.gain, certificate.P, len(trial.A)
    C, D = trial.G[:, :size], trial.G[:, size:]
    rows, noise = C + D @ K, trial.settings.problem.measurement
    reach = np.sqrt(certificate.level * (rows * np.linalg.solve(P, rows.T).T).sum(axis=1))
    admissible = reach + np.abs(D @ K)[:, : len(noise)] @ noise <= trial.h + 1e-7
    contracts = contraction_of(trial.A + trial.B @ K, P) <= certificate.contraction + 1e-7
    return bool(admissible.all() and contracts and certificate.contraction <= 1)


def run_trial(seed: int, *, clipping: bool = False) -> Counter[str]:
    rng = np.random.default_rng([7, seed])
    trial = make_trial(rng)
    settings, A, B = trial.settings, trial.A, trial.B
    regulator, frame, problem = settings.regulator(), settings.frame, settings.problem
    loop, n = regulator.loop, problem.n
    if clipping:
        loop.options = replace(loop.options, shield=False)
    solver, hostile, tracking = rng.choice(SOLVERS), rng.random() < 0.7, rng.random() < 0.6
    first = regulator.certificate
    x = problem.pad(on_boundary(first.P[:n, :n], first.level, rng))
    pending: tuple[int, Result] | None = None
    seen, broken, invalid = {loop.shield.first}, False, 0

    for step in range(STEPS):
        if tracking and step % 25 == 0:
            regulator.set_reference(frame.state + rng.standard_normal(n) * 10 ** rng.uniform(-1, 2))
        certificate = regulator.certificate
        # At its bound, the sensor's noise hides how far out the state is, or steers it further out.
        outward = certificate.P @ x * rng.choice([-1, 1])
        v = np.sign(outward[:n]) if hostile else rng.uniform(-1, 1, n)
        u = regulator.step(frame.state + x[:n] + v * problem.measurement) - frame.input
        broken |= not (trial.G @ np.concatenate([x, u]) <= trial.h + ROUNDING).all()
        x = A @ x + B @ u
        w = np.sign(regulator.certificate.P @ x)[:n] if hostile else rng.uniform(-1, 1, n)
        x[:n] += w * problem.disturbance

        if (request := loop.maintain()) and solver != "silent":
            wait = int(rng.integers(1, 30)) if solver == "late" else 0
            pending = step + wait, answer(request, solver, rng)
        if pending and step >= pending[0]:
            loop.accept(pending[1])
            pending = None
        if not seen.issuperset(loop.shield.ellipsoids):
            for ellipsoid, adopted in zip(
                loop.shield.ellipsoids, regulator.certificates, strict=True
            ):
                invalid += ellipsoid not in seen and not is_valid(adopted, trial)
                seen.add(ellipsoid)
    return Counter(
        {
            "runs": 1,
            "runs covered by the guarantee": int(loop.shield.coverage >= 1),
            "runs that broke a limit": int(broken),
            "certificates adopted": len(seen) - 1,
            "certificates adopted under noise": (len(seen) - 1) * bool(problem.measurement.any()),
            "invalid certificates": invalid,
        }
    )


def _clipped(seed: int) -> Counter[str]:
    return run_trial(seed, clipping=True)


def campaign(runs: int) -> dict[str, Any]:
    """Run the seeds behind the shield, and the first tenth of them with clipping in its place."""
    results = {}
    with Pool() as pool:
        for name, trial, count in (("shield", run_trial, runs), ("clipping", _clipped, runs // 10)):
            total: Counter[str] = Counter()
            for counts in tqdm(pool.imap(trial, range(count), 8), name, count, disable=None):
                total.update(counts)
            results[name] = dict(total)
    return results

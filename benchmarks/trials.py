"""Random plants, limits and noise for the campaign, with the truth beside what is declared."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cadp_ros import Certificate
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.core.design.backup_gain import error_bounds, rest_margin
from cadp_ros.core.plant.plant_set import PlantSet
from cadp_ros.core.safety.certificate import noise_coverage
from cadp_ros.offline.design.changes import NOISES, revised
from cadp_ros.offline.design.main import design

from .plants import Case, contraction_of, lqr, random_plant

ELLIPSOID = {"safety.region": "ellipsoid"}


@dataclass(frozen=True)
class Trial:
    """The true plant, and limits ``G [x; past commands; u] <= h`` around the operating point."""

    A: Array
    B: Array
    A_tolerance: Array
    G: Array
    h: Array
    settings: Settings

    def lifted(self, A: Array, B: Array) -> tuple[Array, Array]:
        problem = self.settings.problem
        return with_past_commands(A, B, problem.delay, (problem.size - problem.n) // problem.m)


def with_past_commands(A: Array, B: Array, delay: int, lags: int) -> tuple[Array, Array]:
    n, m = B.shape
    both = np.zeros((n + m * lags, n + m * lags + m))  # acts on [x; past commands; command]
    slots = [slice(-m, None), *(slice(n + k * m, n + (k + 1) * m) for k in range(lags))]
    both[:n, :n], both[:n, slots[delay]] = A, B
    for k in range(lags):
        both[n + k * m : n + (k + 1) * m, slots[k]] = np.eye(m)
    return both[:, :-m], both[:, -m:]


def make_trial(rng: np.random.Generator, region: str = "ellipsoid") -> Trial:
    n = 2 + int(11 * rng.random() ** 4)  # up to 12, and mostly few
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

    free = rng.random(n) < 0.15 * (np.arange(n) > 0)  # states without limits
    up[:n][free] = down[:n][free] = np.inf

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
        "safety.region": region,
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
    truth = Trial(
        case.A, case.B, np.zeros((n, n)), G, h, Settings(case.with_keys(keys | ELLIPSOID).keys)
    )
    noise = {key: rng.uniform(0, 0.1, size) for key, size in zip(NOISES, (n, m, n), strict=True)}
    present = (rng.random(len(noise)) < 0.55) | (np.arange(len(noise)) == rng.integers(len(noise)))
    noise = {key: bound * there for (key, bound), there in zip(noise.items(), present, strict=True)}
    if region == "model" or (region == "data" and rng.random() < 0.2):
        return _with_rough_model(truth, case.with_keys(keys), noise, rng)
    # Half have all the noise that the first certificate covers; less where the data must shine.
    loud = Settings(case.with_keys(keys | noise | ELLIPSOID).keys)
    scale = min(10 ** rng.uniform(-4, 4 if region == "ellipsoid" else 0.5), 0.999)
    scale *= noise_coverage(loud.problem, loud.first)
    keys |= {key: bound * scale for key, bound in noise.items()}
    return replace(truth, settings=Settings(case.with_keys(keys).keys))


def _with_rough_model(
    truth: Trial, case: Case, noise: dict[str, Array], rng: np.random.Generator
) -> Trial:
    """Design for the drawn gain, with noise and tolerances that take up to nearly all the room."""
    problem, most = truth.settings.problem, rng.uniform(0.2, 0.94)
    doubt = rng.uniform(0, 0.1, case.A.shape) * (rng.random(case.A.shape) < rng.random())
    side, B_side = rng.choice([-1, 1], doubt.shape), rng.choice([-1, 1], case.m)
    scale = 1.0
    while True:
        B_tolerance = scale * problem.B_tolerance
        A, B = case.A + scale * doubt * side, case.B / (1 + B_tolerance * B_side)
        plants = PlantSet.from_tolerances(A, scale * doubt, B, B_tolerance)
        noises: dict[str, Any] = {NOISES[key]: scale * bound for key, bound in noise.items()}
        bounds = error_bounds(replace(problem, **noises), plants, truth.settings.first.gain)
        if bounds and rest_margin(bounds) <= most:
            break
        scale *= 0.6
    keys = {key: scale * bound for key, bound in noise.items()}
    keys |= {"design.A": A, "design.A_tolerance": scale * doubt, "model.B": B}
    draft = Settings(case.with_keys(keys | {"model.B_tolerance": B_tolerance}).keys, draft=True)
    return replace(
        truth, A_tolerance=scale * doubt, settings=revised(draft, design(draft)[0], draft=False)
    )


def is_valid(certificate: Certificate, trial: Trial) -> bool:
    """Recompute both of a certificate's claims, the sensor's noise in the limits included."""
    (A, B), K, P = trial.lifted(trial.A, trial.B), certificate.gain, certificate.P
    C, D = np.hsplit(trial.G, [len(A)])
    rows, noise = C + D @ K, trial.settings.problem.measurement
    reach = np.sqrt(certificate.level * (rows * np.linalg.solve(P, rows.T).T).sum(axis=1))
    admissible = reach + np.abs(D @ K)[:, : len(noise)] @ noise <= trial.h + 1e-7
    contracts = contraction_of(A + B @ K, P) <= certificate.contraction + 1e-7
    return bool(admissible.all() and contracts and certificate.contraction <= 1)

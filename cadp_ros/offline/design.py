"""`cadp design`: from a rough model, or a set of plants, to `initial.*`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from ..config.settings import Settings
from ..core.design.synthesis import Search, nominal_ellipsoid, sampled
from ..core.design.uncertainty import Uncertainty
from ..core.plant.scaling import Scaling
from ..core.safety.certificate import Certificate
from ..errors import InputError, NoCertificateError

OTHER_GAIN = "; or remove initial.K"
Changes = dict[str, Any]


def from_model(settings: Settings) -> Changes:
    """Return the keys to write into the file."""
    if settings.values["design.A"] is None:
        raise InputError("design.A is missing; add a rough model, or pass a recording with --log")
    changes = sample_model(settings)
    settings = revised(settings, changes)
    A, tolerance, problem = (
        *(settings.values[f"design.{k}"] for k in ("A", "A_tolerance")),
        settings.problem,
    )
    guess = nominal_ellipsoid(problem, A, problem.B, settings.values["initial.K"])
    scaling = settings.frame.scaling(problem, guess.extent if guess else np.ones(problem.size))
    plants = Uncertainty.from_tolerances(
        scaling.dynamics(A),
        scaling.dynamics(tolerance),
        scaling.input_matrix(problem.B),
        problem.B_tolerance,
    )
    given = [
        key for key in ("design.A_tolerance", "model.B_tolerance") if np.any(settings.values[key])
    ]

    def advice(scale: float) -> str:
        amount = f"to {scale:.0%} of the present size" if scale >= 0.01 else "a hundredfold or more"
        return f"tighten {' and '.join(given)} {amount}"

    return changes | initial_keys(certify(settings, scaling, plants, advice))


def revised(settings: Settings, changes: Changes) -> Settings:
    lists = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in changes.items()}
    keys = settings.given | lists
    return Settings({k: v for k, v in keys.items() if v is not None}, draft=True)


def sample_model(settings: Settings) -> Changes:
    """Return the keys that turn a continuous-time file into a sampled one."""
    values, frame = settings.values, settings.frame
    if not values["design.continuous"]:
        return {}
    if values["design.A"] is None:
        raise InputError("design.continuous needs design.A, to sample model.B; add it")
    with np.errstate(all="ignore"):
        model = sampled(
            values["design.A"],
            values["model.B"],
            values["design.A_tolerance"],
            settings.sample_time,
        )
    if not all((np.abs(M) < 1e30).all() for M in model):
        raise InputError("design.A is far too fast for sample_time; check the units of both")
    A, B, A_error, B_error = model
    changes = {
        "design.continuous": False,
        "design.A": A,
        "design.A_tolerance": A_error,
        "model.B": B,
    }
    if B_error.any():  # an error in A reaches the sampled B too, and acts as a disturbance
        largest = np.maximum(frame.input_max - frame.input, frame.input - frame.input_min)
        spill = B_error @ largest * (1 + values["model.B_tolerance"])
        changes["noise.disturbance"] = values["noise.disturbance"] + spill
    return changes


def initial_keys(certificate: Certificate) -> Changes:
    return {
        "initial.K": certificate.gain,
        "initial.P": certificate.P,
        "initial.contraction": certificate.contraction,
        "initial.level": certificate.level * (1 - 1e-9),
    }


def certify(
    settings: Settings, scaling: Scaling, plants: Uncertainty, advice: Callable[[float], str]
) -> Certificate:
    """Design for scaled `plants`. `advice` says how to shrink them by a given factor."""
    K = settings.values["initial.K"]
    with tqdm(desc="designing", unit=" programs", delay=2, disable=None, leave=False) as bar:
        search = Search(
            scaling.problem(settings.problem),
            plants,
            None if K is None else scaling.gain(K),
            settings.values["design.contraction"],
            bar.update,
        )
        certificate = search.best()
        if certificate is None:
            raise NoCertificateError(_obstacle(search, advice))
    certificate = certificate.scaled(scaling.inverse)
    return certificate if K is None else replace(certificate, gain=K)


def _obstacle(search: Search, advice: Callable[[float], str]) -> str:
    """Relax one demand at a time, to find the one that is in the way."""
    problem, plants = search.problem, search.plants
    if not nominal_ellipsoid(problem, plants.A, plants.B, None):
        return "no gain stabilises the model itself; check design.A and model.B"
    if not nominal_ellipsoid(problem, plants.A, plants.B, search.gain):
        return "initial.K does not stabilise the model; check its sign (u = K x), or remove it"
    if search.contraction and replace(search, contraction=None).best(any_will_do=True):
        return "design.contraction cannot be met; remove it"
    search = replace(search, contraction=None)
    other_gain = OTHER_GAIN if search.gain is not None else ""
    quiet = replace(search, problem=problem.with_noise(0))
    without_noise = quiet.best()
    if without_noise is None and not len(plants.group):
        return (
            f"the model is too ill-conditioned; check the limits' units, or reduce it{other_gain}"
        )
    if without_noise is None:
        scale = search.largest_scale(lambda s: replace(quiet, plants=plants.scaled(s)))
        return f"no one ellipsoid contracts for all the plants; {advice(scale)}{other_gain}"
    scale = search.largest_scale(lambda s: replace(search, problem=problem.with_noise(s)))
    reach = problem.limits.reach(without_noise.gain, without_noise.P / without_noise.level)
    binding = dict.fromkeys(
        name.removesuffix(", falling")
        for name, r in zip(problem.limits.names, reach, strict=True)
        if r > 0.99
    )
    noises = [f"noise.{k}" for k in ("measurement", "disturbance") if getattr(problem, k).any()]
    amount = f"to {scale:.0%}" if scale >= 0.01 else "a hundredfold or more"
    return (
        f"the limits leave no margin for the noise; lower {' and '.join(noises)} "
        f"{amount}, or widen {', '.join(binding)}{other_gain}"
    )

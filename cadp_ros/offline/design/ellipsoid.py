"""The design for `safety.region: ellipsoid`: from a set of plants to `initial.*`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...config.settings import Settings
from ...core.arrays import Array
from ...core.design.probing import UNDEFINED
from ...core.design.synthesis import EllipsoidSearch, nominal_ellipsoid
from ...core.design.uncertainty import Uncertainty
from ...core.plant.limits import Limits
from ...core.plant.scaling import Scaling
from ...core.safety.certificate import Certificate
from ...errors import NoCertificateError
from .changes import BEST_EFFORT, NOISES, OTHER_GAIN, UNSTABLE_GAIN, Changes, initial_keys, revised
from .progress import progress_bar
from .rough_model import RoughModel

PROBES = 200  # states at which each corner of the dynamics is compared with its linear model
MOST_CORNERS = 16  # that are probed; of more, an even selection
RESIDUAL_HEADROOM = 1.2  # over the largest departure among the probes


def from_model(model: RoughModel, *, best_effort: bool) -> tuple[Changes, list[str]]:
    """Return the keys to write, and remarks for the user."""
    settings, scaling = model.settings, model.scaling
    changes: Changes = {}
    if model.dynamics:
        plants, B_tolerance = _around_linearisations(model)
        changes = {"model.B_tolerance": B_tolerance}
        settings = revised(settings, changes)
    else:
        A_tolerance = scaling.dynamics(settings.values["design.A_tolerance"])
        plants = Uncertainty.from_tolerances(
            model.A, A_tolerance, model.B, model.problem.B_tolerance
        )

    def advice(scale: float) -> str:
        amount = f"to {scale:.0%} of the present size" if scale >= 0.01 else "a hundredfold or more"
        return f"tighten {' and '.join(model.tolerance_keys)} {amount}"

    try:
        certificate = certify(settings, scaling, plants, advice)
        if model.dynamics:
            certificate, changes["model.residual"] = _cover_dynamics(
                model, settings, plants, certificate
            )
    except NoCertificateError as error:
        search = _search(settings, scaling, plants)
        if not nominal_ellipsoid(search.problem, plants.A, plants.B, search.gain):
            raise
        if not best_effort:
            raise NoCertificateError(
                f"{error}. Plans need less margin: try safety.region: model. {BEST_EFFORT}"
            ) from None
        return changes | _best_effort(search, scaling, str(error)), [f"no proof: {error}"]
    return changes | initial_keys(certificate), []


def _best_effort(search: EllipsoidSearch, scaling: Scaling, obstacle: str) -> Changes:
    for coverage in (*0.5 ** np.arange(1, 11), 1e-6):
        problem, plants = search.problem.with_noise(coverage), search.plants.scaled(coverage)
        if found := replace(search, problem=problem, plants=plants, contraction=None).best():
            return initial_keys(found.scaled(scaling.inverse)) | {
                "safety.coverage": float(coverage)
            }
    raise NoCertificateError(obstacle)


def _B_factors(model: RoughModel, B: Array) -> Array:
    """Return the factor on each column of the rough B that comes nearest to this one's."""
    return (B * model.B).sum(axis=0) / ((model.B**2).sum(axis=0) + 1e-300)


def _around_linearisations(model: RoughModel) -> tuple[Uncertainty, float]:
    stack = np.array([linear.A for linear in model.linearisations])
    factors = np.array([_B_factors(model, linear.B) for linear in model.linearisations])
    B_tolerance = max(np.abs(factors - 1)[:, model.B.any(axis=0)].max(), model.problem.B_tolerance)
    B_tolerance = min(float(B_tolerance), 0.99)  # the rest is measured with the nonlinearity
    middle, doubt = (stack.max(axis=0) + stack.min(axis=0)) / 2, np.ptp(stack, axis=0) / 2
    plants = Uncertainty.from_tolerances(middle, doubt * (doubt > 1e-9), model.B, B_tolerance)
    return plants, B_tolerance


def _cover_dynamics(
    model: RoughModel, settings: Settings, plants: Uncertainty, certificate: Certificate
) -> tuple[Certificate, Array]:
    """Design again, ever smaller, until what the linear model leaves out there is covered."""
    search, scaling = _search(settings, model.scaling, plants), model.scaling
    problem, widest = search.problem, certificate.scaled(scaling)
    for size in 0.7 ** np.arange(10):
        guess = replace(widest, level=widest.level * size**2)
        limits = Limits(problem.limits.C / size, problem.limits.D, problem.limits.names)
        for _ in range(2):
            residual = RESIDUAL_HEADROOM * _residual(model, guess)
            found = replace(
                search, problem=replace(problem, unmodelled=residual, limits=limits)
            ).best_under_lag()
            if found is None:
                break
            if (_residual(model, found) <= residual).all():
                return found.scaled(scaling.inverse), residual * scaling.state[: problem.n]
            guess = found
    raise NoCertificateError(
        "no ellipsoid withstands what the linear model leaves out of design.dynamics; tighten "
        "design.parameter_tolerance"
    )


def _residual(model: RoughModel, certificate: Certificate) -> Array:
    """Sample the largest departure from the linear plants, within an ellipsoid."""
    rng, problem, largest = np.random.default_rng(0), model.problem, np.zeros(model.problem.n)
    back, box = np.linalg.inv(certificate.root), problem.limits.input_box()
    for corner in model.corners[:: len(model.corners) // MOST_CORNERS + 1]:
        B = model.B * np.clip(_B_factors(model, corner.linear.B), 0.01, 1.99)
        for radius in np.linspace(0, 1, PROBES) ** 0.25:
            direction, change = rng.standard_normal(problem.size), rng.standard_normal(problem.m)
            x = back @ direction * radius / np.linalg.norm(direction)
            # The shield lets a command differ from the gain's by as much as there is room for.
            effort = np.linalg.norm(certificate.root @ problem.input_matrix @ change) + 1e-300
            room = 1 - radius * np.sqrt(certificate.contraction)
            u = np.clip(problem.acting_input(certificate.gain) @ x + change * room / effort, *box)
            error = corner.step(x[: problem.n], u) - corner.linear.A @ x[: problem.n] - B @ u
            largest = np.maximum(largest, np.nan_to_num(np.abs(error), nan=UNDEFINED))
    return largest


def _search(settings: Settings, scaling: Scaling, plants: Uncertainty) -> EllipsoidSearch:
    K = settings.values["initial.K"]
    gain = None if K is None else scaling.gain(K)
    return EllipsoidSearch(
        scaling.problem(settings.problem), plants, gain, settings.values["design.contraction"]
    )


def certify(
    settings: Settings,
    scaling: Scaling,
    plants: Uncertainty,
    advice: Callable[[float], str],
    *,
    measured: bool = False,
) -> Certificate:
    """Design for scaled `plants`. `advice` says how to shrink them by a given factor.

    Noise that was `measured` cannot be declared away, so the advice then leaves it alone.
    """
    K = settings.values["initial.K"]
    with progress_bar("designing", "programs") as bar:
        search = replace(_search(settings, scaling, plants), progress=bar.update)
        certificate = search.best_under_lag()
        if certificate is None:
            raise NoCertificateError(_obstacle(search, advice, measured))
    certificate = certificate.scaled(scaling.inverse)
    return certificate if K is None else replace(certificate, gain=K)


def _obstacle(search: EllipsoidSearch, advice: Callable[[float], str], measured: bool) -> str:
    """Relax one demand at a time, to find the one that is in the way."""
    problem, plants = search.problem, search.plants
    if not nominal_ellipsoid(problem, plants.A, plants.B, None):
        return "no gain stabilises the model itself; check design.A and model.B"
    if not nominal_ellipsoid(problem, plants.A, plants.B, search.gain):
        return UNSTABLE_GAIN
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
    noises = [key for key, field in NOISES.items() if getattr(problem, field).any()]
    amount = f"to {scale:.0%}" if scale >= 0.01 else "a hundredfold or more"
    lower = f"lower {' and '.join(noises)} {amount}, or " if not measured else ""
    return (
        f"the limits leave no margin for the noise; {lower}widen {', '.join(binding)}{other_gain}"
    )

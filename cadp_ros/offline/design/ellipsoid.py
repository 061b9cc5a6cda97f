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
from .changes import (
    MOST_B_TOLERANCE,
    OTHER_GAIN,
    UNSTABLE_GAIN,
    UNSTABLE_MODEL,
    Changes,
    initial_keys,
    revised,
)
from .progress import progress_bar
from .refusal import NoProofError, as_declared, evenly, limited, too_much_doubt
from .rough_model import RoughModel

PROBES = 200  # states at which each corner of the dynamics is compared with its linear model
MOST_CORNERS = 16  # that are probed; of more, an even selection
RESIDUAL_HEADROOM = 1.2  # over the largest departure among the probes


def from_model(model: RoughModel, *, best_effort: bool) -> tuple[Changes, list[str]]:
    """Return the keys to write, and remarks for the user."""
    changes, search = _rough_search(model)
    try:
        with progress_bar("designing", "programs") as bar:
            search = replace(search, progress=bar.update)
            found = search.best_under_lag()
            if found is None:
                raise _refusal(model, search)
            if model.dynamics:
                found, changes["model.residual"] = _cover_dynamics(model, search, found)
    except NoProofError as refusal:
        if not best_effort:
            raise
        changes |= _best_effort(search, model.scaling, refusal.cause)
        return changes, [f"no proof: {refusal.cause}"]
    return changes | initial_keys(_unscaled(found, model.settings, model.scaling)), []


def has_ellipsoid(model: RoughModel) -> bool:
    """Say whether the linear models have one."""
    with progress_bar("designing", "programs") as bar:
        search = replace(_rough_search(model)[1], progress=bar.update)
        return search.best(any_will_do=True) is not None


def _rough_search(model: RoughModel) -> tuple[Changes, EllipsoidSearch]:
    settings, scaling = model.settings, model.scaling
    if model.dynamics:
        plants, B_tolerance = _around_linearisations(model)
        changes = {"model.B_tolerance": B_tolerance}
        return changes, _search(revised(settings, changes), scaling, plants)
    A_tolerance = scaling.dynamics(settings.values["design.A_tolerance"])
    plants = Uncertainty.from_tolerances(model.A, A_tolerance, model.B, model.problem.B_tolerance)
    return {}, _search(settings, scaling, plants)


def _refusal(model: RoughModel, search: EllipsoidSearch) -> NoCertificateError:
    if fault := _unstable(search):
        return NoCertificateError(fault)
    if _is_too_fast(search):
        return NoProofError("no ellipsoid shrinks as fast as design.contraction asks")
    tight = _tight_limits(search)
    if tight is None or not model.noise_keys:
        return NoProofError(too_much_doubt(model.tolerance_keys))
    return NoProofError(
        f"the noise ({', '.join(model.noise_keys)}) could push the robot out of any ellipsoid that "
        f"keeps the limits on {limited(tight)}",
        tight,
        evenly(model.settings, model.noise_keys),
    )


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
    B_tolerance = min(float(B_tolerance), MOST_B_TOLERANCE)  # the rest counts as nonlinearity
    middle, doubt = (stack.max(axis=0) + stack.min(axis=0)) / 2, np.ptp(stack, axis=0) / 2
    plants = Uncertainty.from_tolerances(middle, doubt * (doubt > 1e-9), model.B, B_tolerance)
    return plants, B_tolerance


def _cover_dynamics(
    model: RoughModel, search: EllipsoidSearch, widest: Certificate
) -> tuple[Certificate, Array]:
    """Design again, ever smaller, until what the linear model leaves out there is covered."""
    problem = search.problem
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
                return found, residual * model.scaling.state[: problem.n]
            guess = found
    raise NoProofError("no ellipsoid withstands how far the dynamics stray from their linear model")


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


def _unscaled(certificate: Certificate, settings: Settings, scaling: Scaling) -> Certificate:
    """A gain of the user's keeps its digits."""
    certificate, K = certificate.scaled(scaling.inverse), settings.values["initial.K"]
    return certificate if K is None else replace(certificate, gain=K)


def certify(
    settings: Settings, scaling: Scaling, plants: Uncertainty, experiment: Callable[[float], str]
) -> Certificate:
    """Design for the scaled `plants` of a recording. `experiment` would shrink them by a factor."""
    with progress_bar("designing", "programs") as bar:
        search = replace(_search(settings, scaling, plants), progress=bar.update)
        certificate = search.best_under_lag()
        if certificate is None:
            raise NoCertificateError(_unstable(search) or _obstacle(search, experiment))
    return _unscaled(certificate, settings, scaling)


def _obstacle(search: EllipsoidSearch, experiment: Callable[[float], str]) -> str:
    """Noise that was measured cannot be declared away, so this leaves it alone."""
    if _is_too_fast(search):
        return "design.contraction cannot be met; remove it"
    other_gain = OTHER_GAIN if search.gain is not None else ""
    if (tight := _tight_limits(search)) is not None:
        binding = ", ".join(as_declared(tight))
        return f"the limits leave no margin for the measured noise; widen {binding}{other_gain}"
    quiet = _without_noise(search)
    scale = search.largest_scale(lambda s: replace(quiet, plants=search.plants.scaled(s)))
    return f"no one ellipsoid contracts for all the plants; {experiment(scale)}{other_gain}"


def _unstable(search: EllipsoidSearch) -> str:
    problem, plants = search.problem, search.plants
    if not nominal_ellipsoid(problem, plants.A, plants.B, None):
        return UNSTABLE_MODEL
    return "" if nominal_ellipsoid(problem, plants.A, plants.B, search.gain) else UNSTABLE_GAIN


def _is_too_fast(search: EllipsoidSearch) -> bool:
    return bool(search.contraction and replace(search, contraction=None).best(any_will_do=True))


def _without_noise(search: EllipsoidSearch) -> EllipsoidSearch:
    return replace(search, contraction=None, problem=search.problem.with_noise(0))


def _tight_limits(search: EllipsoidSearch) -> list[str] | None:
    """Return the limits that the ellipsoid for no noise touches; None if even that is lacking."""
    found, limits = _without_noise(search).best(), search.problem.limits
    if found is None:
        return None
    reach = limits.reach(found.gain, found.P / found.level)
    return np.array(limits.names)[reach > 0.99 * reach.max()].tolist()

"""Why a design failed, in the user's words. `advice.py` then looks for what would work."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...config.settings import Settings
from ...core.arrays import Array
from ...core.design.backup_gain import BackupGain, error_bounds
from ...core.plant.plant_set import PlantSet
from ...core.plant.problem import Problem
from ...errors import InputError, NoCertificateError
from .changes import BEST_EFFORT, NOISES

MODEL_ERROR = "the doubt in the model"
BETWEEN_SAMPLES = "a servo's speed between two samples (sample_time, design.response_time)"
PHRASES = {
    "noise.measurement": "the sensor noise on",
    "noise.input": "the unknown load on",
    "noise.disturbance": "the disturbance of",
}
FOR_A_BASE = (
    'Let Nav2 steer it, and guard its speeds: see "Behind Nav2" in docs/guard.md. It can also be '
    "asked for speeds, or to keep a lane while it drives"
)
NOTABLE = 0.5  # of the largest; a source or an entry below this goes unnamed
TIGHT = 0.7  # of the most strained limit's margin


class NoProofError(NoCertificateError):
    """The declared numbers leave no room. A best effort may still exist.

    `tight` names the limits that ran out. `shares` has, for each key of noise and for
    `MODEL_ERROR`, how much of the tightest one its entries take.
    """

    def __init__(
        self, cause: str, tight: Sequence[str] = (), shares: Mapping[str, Array] | None = None
    ) -> None:
        super().__init__(f"{cause}. {BEST_EFFORT}")
        self.cause, self.tight, self.shares = cause, tight, shares or {}


class UnsteerableError(NoCertificateError):
    """No input moves the `states` that are marked, so no change of a number can help."""

    def __init__(self, cause: str, states: Array) -> None:
        super().__init__(cause)
        self.states = states


class DriftError(InputError):
    """The `states` that are marked do not rest at the operating point."""

    def __init__(self, cause: str, states: Array) -> None:
        super().__init__(cause)
        self.states = states


def joined(names: Iterable[str]) -> str:
    """Return "a, b and c", with each name once."""
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last


def unsteerable(settings: Settings, involved: Array, source: str) -> UnsteerableError:
    """`involved` marks the entries of the longer state that no input moves."""
    names = joined(np.array(settings.long_names[: len(involved)])[involved])
    cause = (
        f"no input can move {names} at the operating point. The model ({source}) is not "
        "controllable, so no change of limits or noise helps"
    )
    if not settings.pose:
        cause += (
            ". If this is a differential drive or a car, it cannot be asked for a pose, since it "
            f"cannot move sideways. {FOR_A_BASE}"
        )
    elif involved[list(settings.pose.place)].any():
        cause += (
            ". Like a differential drive or a car, this vehicle cannot move sideways, and the keys "
            f"under pose are for those that can. {FOR_A_BASE}"
        )
    return UnsteerableError(cause, involved[: len(settings.states)])


def require_holding(settings: Settings, u: Array) -> None:
    """Refuse an operating point whose holding input `u` is not strictly within its limits."""
    frame = settings.frame
    is_within = (frame.input_min < u) & (u < frame.input_max)
    if not is_within.all():
        k = int(is_within.argmin())
        raise NoCertificateError(
            f"holding operating_point.state takes {settings.inputs[k]} = {u[k]:.4g}, which its "
            "limits do not allow; widen limits.input_min or limits.input_max, or move that point"
        )


def as_declared(rows: Iterable[str]) -> list[str]:
    """Return the names of these rows of the limits, with one for both sides of a rate limit."""
    return list(dict.fromkeys(row.removesuffix(", falling") for row in rows))


def limited(rows: Iterable[str]) -> str:
    """Say what these rows of the limits apply to."""

    def subject(row: str) -> str:
        row = row.removesuffix(", falling").removesuffix(", backwards").removesuffix(", delayed")
        key, _, name = row.partition(" of ")
        if key == "limits.input_rate":
            return f"the rate of {name}"
        return row if name == "limits.h" else name

    return joined(map(subject, rows))


def evenly(settings: Settings, keys: Iterable[str]) -> dict[str, Array]:
    """Return shares that blame these noises alike, where a design cannot tell them apart."""
    sizes = {key: settings.values[key].size for key in keys}
    return {key: np.full(size, 1 / size) for key, size in sizes.items()}


def too_much_doubt(tolerances: Sequence[str]) -> str:
    if not tolerances:
        return "the model is too ill-conditioned for any gain that was tried"
    return (
        f"{MODEL_ERROR} is too large: no one gain was proved to steady every robot within "
        f"{joined(tolerances)}"
    )


def without_room(
    settings: Settings, problem: Problem, backup: BackupGain, tolerances: Sequence[str]
) -> NoProofError:
    """Split the margins that the best gain needs among their sources. In scaled units."""
    bounds = error_bounds(problem, backup.plants, backup.gain)
    if bounds is None:
        return NoProofError(too_much_doubt(tolerances), shares={MODEL_ERROR: np.ones(1)})
    row, quiet = int(bounds.final.argmax()), problem.with_noise(0)

    def margin(problem: Problem, plants: PlantSet = backup.plants) -> float:
        found = error_bounds(problem, plants, backup.gain)
        return float(found.final[row]) if found else 0.0

    def alone(field: str, entry: Array) -> Problem:
        entry = entry if field == "load" else problem.history.spread(entry)
        return replace(quiet, **{field: entry * getattr(problem, field)})

    names = {key: settings.inputs if key == "noise.input" else settings.states for key in NOISES}
    without_noise = margin(quiet)
    shares = {
        key: np.array([margin(alone(field, e)) for e in np.eye(len(names[key]))]) - without_noise
        for key, field in NOISES.items()
    }
    least = NOTABLE * max(without_noise, *map(np.sum, shares.values()))
    sources = [
        f"{PHRASES[key]} {joined(np.array(names[key])[share >= NOTABLE * share.max()])} ({key})"
        for key, share in shares.items()
        if share.sum() >= least
    ]
    # The doubt also magnifies the noise.
    shares[MODEL_ERROR] = bounds.final[[row]] - margin(problem, backup.plants.shrunk(0))
    if shares[MODEL_ERROR] >= least:
        sources.append(f"{MODEL_ERROR} ({', '.join(tolerances)})")
    if margin(quiet, backup.plants.shrunk(0)) >= NOTABLE * least > 0:
        sources.append(BETWEEN_SAMPLES)
    tight = np.array(problem.limits.names)[bounds.final >= TIGHT * bounds.final[row]].tolist()
    first, *others = sources
    first += f", with {joined(others)}," if others else ""
    cause = f"even at rest, {first} could use up the limits on {limited(tight)}"
    return NoProofError(cause, tight, shares)

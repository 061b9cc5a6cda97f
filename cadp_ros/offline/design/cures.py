"""Changes to the user's numbers that might give a proof. None is offered before it is tried."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...config.plan_keys import nonlinear_source
from ...config.settings import Settings
from ...core.arrays import Array
from .arm import can_cancel, narrowed
from .changes import NOISES, Changes
from .refusal import MODEL_ERROR, NOTABLE, NoProofError, as_declared
from .rough_model import TOLERANCES
from .urdf_model import UrdfModel

# Factors on a doubt, and on a limit. Every cure is tried mildly before any is tried drastically.
MILD = (0.8, 0.6, 0.45, 0.3), (1.25, 1.5, 2.0, 3.0)
DRASTIC = (0.2, 0.14, 0.1, 0.06, 0.03, 0.01), (4.0, 6.0, 10.0)
SPEEDUPS = (2, 4)  # factors on the sample rate
# Each is a distance from the pose in radians, and a share of the speed limits.
ARM_RANGES = ((np.inf, 0.5), (1.0, 0.5), (0.5, 0.5), (0.25, 0.5), (0.25, 0.25))
ROTOR_INERTIAS = (0.01, 0.03, 0.1)  # kg m^2, as a geared joint feels them
KNOWN = "If the robot really is known that well"


class Cure(NamedTuple):
    condition: str  # under which the user may take it
    steps: list[Changes]  # the mildest first
    appendix: str = ""  # Python, for the end of design.dynamics


def cures(settings: Settings, refusal: Exception) -> Iterator[Cure]:
    """Yield those that cost nothing, and then the likeliest first."""
    free = _choices(settings)
    for key, value in free.items():
        yield Cure("With the robot as it is declared", [{key: value}])
    if len(free) > 1:
        yield Cure("With the robot as it is declared", [free])
    if settings.servos and "operating_point.state" in settings.written:
        yield Cure("With the operating point in the middle of the range", [_centred(settings)])
    if settings.values["design.urdf"] and can_cancel(settings):
        robot = UrdfModel(settings)
        ranges = (narrowed(robot, *sizes) for sizes in ARM_RANGES)
        # Rounded inward, since the URDF's limits are hard stops.
        inward = ((np.ceil(low * 1e3) / 1e3, np.floor(high * 1e3) / 1e3) for low, high in ranges)
        yield Cure("If this range will do", [_limits(settings, "state", *r) for r in inward])

    yield from _numbers(settings, refusal, *MILD)
    yield from _hardware(settings)
    yield from _numbers(settings, refusal, *DRASTIC)


def _numbers(
    settings: Settings, refusal: Exception, scales: Sequence[float], factors: Sequence[float]
) -> Iterator[Cure]:
    """Shrink each doubt and widen each kind of limit, and then all of them together."""
    shares, tight = (
        (refusal.shares, refusal.tight) if isinstance(refusal, NoProofError) else ({}, ())
    )
    blame = {
        key: np.sum(shares.get(key if key in NOISES else MODEL_ERROR, 0))
        for key in (*TOLERANCES, *NOISES)
        if np.any(settings.values[key])
    }
    doubts = sorted(blame, key=lambda key: -blame[key])
    named = [key for key in doubts if blame[key] >= NOTABLE * blame[doubts[0]]]

    def known(key: str) -> Cure:
        return Cure(KNOWN, [_shrunk(settings, key, scale, shares.get(key)) for scale in scales])

    def together(keys: Sequence[str]) -> list[Changes]:
        return [{key: rounded(scale * settings.values[key]) for key in keys} for scale in scales]

    def wider(condition: str, kinds: Sequence[str], tight: Sequence[str]) -> Cure:
        return Cure(condition, [_widened(settings, kinds, factor, tight) for factor in factors])

    yield from map(known, doubts[:1])
    yield wider("If the actuators really can give this much", ("input", "rate"), tight)
    yield wider("If the robot really has this much room", ("state",), tight)
    yield from map(known, doubts[1:])
    if 1 < len(named) < len(doubts):
        yield Cure(KNOWN, together(named))
    yield Cure(KNOWN, together(doubts))
    yield wider(
        "If the robot really has this much room and strength", ("state", "input", "rate"), ()
    )
    if free := _choices(settings):
        yield Cure(KNOWN, [step | free for step in together(doubts)])


def rounded(values: Any, digits: int = 2) -> Array:
    """A cure is tried with the very digits that are printed."""
    return np.array([float(f"{value:.{digits}g}") for value in np.ravel(values)])


def _choices(settings: Settings) -> Changes:
    """Return the changes to what the user has asked of the design, and not said of the robot."""
    choices: Changes = {}
    if "initial.K" in settings.written and "safety.A" not in settings.written:
        choices["initial.K"] = None
    if settings.values["safety.region"] == "ellipsoid":
        if "design.contraction" in settings.written:
            choices["design.contraction"] = None
        choices["safety.region"] = "model"
    return choices


def _centred(settings: Settings) -> Changes:
    """The margins must fit between the operating point and each limit."""
    assert settings.servos
    frame, pose = settings.frame, settings.frame.state.copy()
    bounded = [
        k for k in settings.servos.positions if frame.state_max[k] - frame.state_min[k] < np.inf
    ]
    pose[bounded] = rounded((frame.state_min[bounded] + frame.state_max[bounded]) / 2, 3)
    return {"operating_point.state": pose}


def _shrunk(settings: Settings, key: str, scale: float, shares: Array | None) -> Changes:
    """Cap the entries that do the most harm, and leave the others as they are."""
    declared = np.ravel(settings.values[key])
    if key == "design.parameter_tolerance":
        shares = declared
    if shares is None or not shares.any():
        shares = np.ones(len(declared))
    factors = scale * shares.max() / np.maximum(shares, scale * shares.max())
    return {key: np.where(factors < 1, rounded(factors * declared), declared)}


def _widened(
    settings: Settings, kinds: Sequence[str], factor: float, tight: Sequence[str]
) -> Changes:
    """Widen the limits that ran out; all of them, where the refusal names none."""
    values, changes = settings.values, Changes()
    strained = as_declared(tight)

    def wider(key: str, names: list[str], centre: Array | float, sign: int, *rows: str) -> Array:
        is_tight = [not tight or any(f"{r} of {name}" in strained for r in rows) for name in names]
        room = values[key] - centre
        # A thrust that cannot be negative stays so.
        return np.where(
            is_tight & (sign * room > 0), rounded(centre + factor * room, 3), values[key]
        )

    for kind, names, centre in (
        ("state", settings.states, settings.frame.state),
        ("input", settings.inputs, 0.0),
    ):
        if kind in kinds:
            keys = f"limits.{kind}_min", f"limits.{kind}_max"
            low, high = (
                wider(k, names, centre, s, *keys) for k, s in zip(keys, (-1, 1), strict=True)
            )
            changes |= _limits(settings, kind, low, high)
    key = "limits.input_rate"
    if "rate" in kinds and values[key] is not None:
        rates = wider(key, settings.inputs, 0.0, 1, key)
        changes |= {key: rates} if (rates != values[key]).any() else {}
    return changes


def _limits(settings: Settings, kind: str, low: Array, high: Array) -> Changes:
    """Return the keys for these limits. Lower ones that follow from the upper are left out."""
    values, lower, upper = settings.values, f"limits.{kind}_min", f"limits.{kind}_max"
    if (low == values[lower]).all() and (high == values[upper]).all():
        return {}
    follows = lower not in settings.given and (low == -high).all()
    stays = lower in settings.written and (low == values[lower]).all()
    return {upper: high} if follows or stays else {lower: low, upper: high}


def _hardware(settings: Settings) -> Iterator[Cure]:
    values = settings.values
    late = [key for key in ("model.input_delay", "model.input_lag") if values[key]]
    if late:  # a delay is a whole number of samples
        steps: list[Changes] = [
            {key: (rounded if "lag" in key else int)(share * values[key]) for key in late}
            for share in (0.75, 0.5, 0.25, 0.0)
        ]
        yield Cure("If commands really act this soon", steps)
    if values["design.urdf"] and not (settings.servos or values["design.rotor_inertia"].any()):
        steps = [{"design.rotor_inertia": inertia} for inertia in ROTOR_INERTIAS]
        yield Cure("If the motors, which a URDF leaves out, really have this inertia", steps)
    # A model that comes sampled holds at its own rate only.
    if values["design.continuous"] or nonlinear_source(values) == "design.urdf":
        steps = [_faster(settings, factor) for factor in SPEEDUPS]
        yield Cure("If the loop can run this fast, with no more sensor noise", steps)


def _faster(settings: Settings, factor: int) -> Changes:
    """Whatever is counted in samples keeps its size in seconds."""
    values = settings.values
    changes = {"sample_time": values["sample_time"] / factor}
    if values["model.input_delay"]:
        changes["model.input_delay"] = factor * values["model.input_delay"]
    for key in ("limits.input_rate", "noise.disturbance"):
        if np.any(values[key]):
            changes[key] = values[key] / factor
    return changes

"""For a model that cannot be held as a whole: the parts of it that might be.

A wheeled base cannot move sideways at rest. Its speeds can be regulated, and once it drives, so can
its offset from a lane. Either task leaves out states that the remaining ones do not depend on.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...config.pose_keys import KEYS as POSE_KEYS
from ...config.settings import Settings
from ...core.arrays import Array
from ...core.design.linearisation import Dynamics, linearise
from ...errors import InputError
from ..dynamics import UserDynamics
from .changes import Changes
from .cures import Cure, rounded
from .refusal import DriftError, UnsteerableError, joined

PROBES = 4  # points at which each state's effect on the others is looked for
NEGLIGIBLE = 1e-9  # of a state's range
CRUISE, CRUISE_RANGE = 0.5, (0.8, 1.2)  # of a speed's limit, and then of that speed
QUARTER_TURN, LANE_HEADING = np.pi / 2, 0.5  # radians
FOR_EACH_STATE = (
    "limits.state_min",
    "limits.state_max",
    "operating_point.state",
    "noise.measurement",
    "noise.disturbance",
)
NAMING_STATES = ("state.angles", "state.rates", "marker.states")
APPENDIX = """\
def step(x, u, p, whole=step):
    import numpy
    state, kept = numpy.array({point}), {kept}
    state[kept] = x
    return numpy.ravel(whole(state, u, p))[kept]
"""


def smaller_tasks(settings: Settings, refusal: UnsteerableError | DriftError) -> Iterator[Cure]:
    values, stuck = settings.values, refusal.states
    if values["design.urdf"] or settings.problem.history.depth:
        return
    names, (depends, is_driven) = np.array(settings.states), _structure(settings)
    rest = ~(depends @ stuck)
    speeds = (is_driven & rest) @ depends
    is_at_rest = isinstance(refusal, UnsteerableError)
    if is_at_rest and speeds.any():
        # Once its place is left out, only a name could tell a guard that a state is a speed.
        rates = names[speeds & depends[~speeds].any(axis=0)].tolist()
        is_news = not set(rates) <= set(values["state.rates"])
        named = {"state.rates": list(dict.fromkeys(values["state.rates"] + rates))}
        condition = f"To guard or regulate {joined(names[speeds])} alone"
        yield _task(settings, speeds, condition, named if is_news else {})
    # Nothing depends on the distance along a lane.
    lane = stuck | (depends.sum(axis=0) > 1)
    if is_at_rest and values["design.dynamics"] and not lane.all():
        for name, cruise in _cruises(settings, is_driven & lane):
            condition = f"To hold {joined(names[stuck])} while {name}"
            straight = _straighter(settings, cruise, stuck)
            yield _task(settings, lane, condition, cruise, straight)
    if rest.any() and not (is_at_rest and (rest == speeds).all()):
        yield _task(settings, rest, f"To regulate {joined(names[rest])} alone", {})


def _model(settings: Settings) -> Dynamics:
    """Return the next state, or its derivative."""
    values = settings.values
    if values["design.dynamics"]:
        path, continuous = Path(values["design.dynamics"]), values["design.continuous"]
        return UserDynamics("design.dynamics", path, settings.sample_time, continuous=continuous)
    A = np.abs(values["design.A"]) + values["design.A_tolerance"]
    return lambda x, u, _: A @ x + values["model.B"] @ u


def _structure(settings: Settings) -> tuple[Array, Array]:
    """Return whether state i depends on state j at all, and which ones an input drives directly."""
    frame, n, p = settings.frame, len(settings.states), settings.values["design.parameters"]
    point, model = np.concatenate([frame.state, frame.input]), _model(settings)
    low = np.maximum(np.concatenate([frame.state_min, frame.input_min]), point - 1)
    high = np.minimum(np.concatenate([frame.state_max, frame.input_max]), point + 1)
    units, rng, depends = high - low, np.random.default_rng(0), np.eye(n, dtype=bool)
    for z in rng.uniform(low, high, (PROBES, len(point))):
        with suppress(InputError):  # the limits may allow states that no robot can be in
            A = linearise(model, z[:n], z[n:], p, units).A
            depends |= np.abs(A) * units[:n] > NEGLIGIBLE * units[:n, None]
    for _ in range(n):
        depends = depends @ depends
    linear = linearise(model, frame.state, frame.input, p, units)
    # Within a sample, an input also reaches a position, but only through that position's speed.
    through_others = np.abs(linear.A - np.diag(linear.A.diagonal())) @ np.abs(linear.B)
    direct = (np.abs(linear.B) - 2 * through_others) * units[n:]
    return depends, (direct > NEGLIGIBLE * units[:n, None]).any(axis=1)


def _cruises(settings: Settings, is_speed: Array) -> Iterator[tuple[str, Changes]]:
    """Yield the keys that keep one state or input near half of its limit."""
    for kind, names, is_candidate in (
        ("state", settings.states, is_speed),
        ("input", settings.inputs, np.ones(len(settings.inputs), bool)),
    ):
        keys = f"operating_point.{kind}", f"limits.{kind}_min", f"limits.{kind}_max"
        for k in np.flatnonzero(is_candidate):
            speed = rounded(CRUISE * settings.values[keys[2]][k])[0]
            if not 0 < speed < np.inf:
                continue
            changes = {key: settings.values[key].copy() for key in keys}
            for key, factor in zip(keys, (1, *CRUISE_RANGE), strict=True):
                changes[key][k] = rounded(factor * speed, 3)[0]
            yield f"{names[k]} stays near {speed:g}, as in keeping a lane", changes


def _straighter(settings: Settings, changes: Changes, stuck: Array) -> Changes:
    """Also narrow what could be a heading: a base that may turn round has no one way to steer."""
    low, high, centre = (
        (settings.values | changes)[key]
        for key in ("limits.state_min", "limits.state_max", "operating_point.state")
    )
    is_wide = ~stuck & (low < centre - QUARTER_TURN) & (high > centre + QUARTER_TURN)
    return changes | {
        "limits.state_min": np.where(is_wide, centre - LANE_HEADING, low),
        "limits.state_max": np.where(is_wide, centre + LANE_HEADING, high),
    }


def _task(settings: Settings, kept: Array, condition: str, *steps: Changes) -> Cure:
    point, indices = settings.frame.state.tolist(), np.flatnonzero(kept).tolist()
    appendix = APPENDIX.format(point=point, kept=indices) * bool(settings.values["design.dynamics"])
    return Cure(condition, [_cut(settings, kept, step) for step in steps], appendix)


def _cut(settings: Settings, kept: Array, changes: Changes) -> Changes:
    """Cut every key that has an entry for each state down to the `kept` ones."""
    values, square = settings.values | changes, np.ix_(kept, kept)
    names = np.array(settings.states)[kept].tolist()
    cut: Changes = {key: values[key][kept] for key in FOR_EACH_STATE}
    Q = values["cost.Q"][square]
    cut["cost.Q"] = Q.diagonal() if (np.diag(Q.diagonal()) == Q).all() else Q
    cut["state.fields"] = np.array(values["state.fields"])[kept].tolist()
    cut |= {key: [name for name in values[key] if name in names] or None for key in NAMING_STATES}
    cut |= {key: None for key in settings.written if key.startswith("initial.")}
    cut["model.B"] = None
    if not values["design.dynamics"]:
        cut |= {key: values[key][square] for key in ("design.A", "design.A_tolerance")}
        cut["model.B"] = values["model.B"][kept]
    cut |= _further_limits(values, kept)
    cut = {key: value for key, value in cut.items() if key in settings.written or key in changes}
    return {"states": names} | changes | cut | _without_pose(settings, kept)


def _further_limits(values: Changes, kept: Array) -> Changes:
    """A row goes with any state that it limits, as a fence does with the place."""
    if (C := values["limits.C"]) is None:
        return {}
    rows = ~C[:, ~kept].any(axis=1)
    if rows.all():
        return {"limits.C": C[:, kept]}
    whole = {"limits.C": C[:, kept], "limits.D": values["limits.D"], "limits.h": values["limits.h"]}
    return {key: M[rows] if M is not None and rows.any() else None for key, M in whole.items()}


def _without_pose(settings: Settings, kept: Array) -> Changes:
    """Remove its keys if they name a state that goes. The region that they implied stays."""
    pose = settings.pose
    if not pose or kept[[pose.heading, *np.ravel(pose.pairs)]].all():
        return {}
    removed: Changes = {key: None for key in POSE_KEYS if key in settings.written}
    return removed | ({} if "safety.region" in settings.written else {"safety.region": "model"})

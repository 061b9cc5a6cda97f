"""A tube: the tables to check plans by, to test samples by, and to search for plans."""

from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..plant.limits import Limits
from ..plant.plant_set import PlantSet
from ..plant.prediction import Prediction, whitening
from ..plant.problem import Problem
from ..safety.tube import ErrorBounds, NoTubeError
from ..safety.turning import largest_change, sizes, whole_set
from ..step.library import lib
from ..step.tables import Table
from .pose import pose_fields

# A search grows with the cube of its unknowns, so several inputs get fewer knots each.
FEWEST_KNOTS, MOST_KNOTS, UNKNOWNS = 10, 16, 40
BRIEF = 16  # steps in the check of a plan near rest
INSIDE = 0.95  # of the room that the margins leave, so that the shield need not act at a stop
ROUNDING = 1e-9  # of a residual
NEGLIGIBLE = 1e-6  # a peak that adds less than this to any margin gets no unknown
# Of the nonlinearity of the design's worst manoeuvres. Only a vehicle can keep those up.
CURVED = 0.5


class Tube:
    """For one set of plants and one gain. Samples are held to `plants`, under `problem`'s noise."""

    def __init__(self, bounds: ErrorBounds, problem: Problem, plants: PlantSet) -> None:
        rows, M = np.split(bounds.signals, [bounds.limits])
        watched = _set(problem, plants)
        if (signals := max(len(M), len(watched["M"]))) > lib.CADP_MOST_SIGNALS:
            raise InputError(
                f"safety.M has {signals} rows, and the step takes {lib.CADP_MOST_SIGNALS}; run "
                "`cadp design` again"
            )
        self.bounds = bounds
        knots = min(max(UNKNOWNS // problem.m, FEWEST_KNOTS), MOST_KNOTS)
        self.prediction = prediction = Prediction(bounds.A, bounds.B, bounds.K, knots)
        base, per_peak = bounds.by_step(prediction.steps - 2)
        self.base = np.vstack([base, bounds.final]).T  # the last step's hold for ever
        per_peak = np.concatenate([per_peak, [bounds.final_per_peak]]).transpose(1, 2, 0)
        self.per_peak = _rounded_up(per_peak)
        checked: dict[str, Any] = {
            "rows": rows,
            "M": M,
            "root": bounds.root,
            "row_reach": bounds.reach[: bounds.limits],
            "M_reach": bounds.reach[bounds.limits :],
            "base": self.base,
            "per_peak": self.per_peak,
            "final_per_peak": self.per_peak[..., -1],
        }
        if not all(np.isfinite(table).all() for table in checked.values()):
            raise NoTubeError(np.inf)
        planner = _planner(bounds, prediction)
        self.gentlest = planner["gentlest"]
        checked["pose"] = pose_fields(problem)
        parts = {"prediction": vars(prediction), "set": watched, "planner": planner}
        self.table = Table.of("cadp_tube", checked | parts | {"brief": _brief(checked, prediction)})


def _rounded_up(margins: Array) -> Array:
    """Return the next numbers that single precision holds. A wider margin is as sound."""
    with np.errstate(over="ignore"):
        single = margins.astype(np.float32)
    return np.where(single < margins, np.nextafter(single, np.float32(np.inf)), single).astype(
        float
    )


def _brief(checked: dict[str, Any], prediction: Prediction) -> Table:
    """A plan that is constant from its second step needs few of them written out."""
    kept = np.r_[: BRIEF - 1, -1]
    two_knots = {"times": prediction.times[:2], "steps": BRIEF, "ramp": prediction.ramp[kept]}
    margins = {name: checked[name][..., kept] for name in ("base", "per_peak")}
    parts = {"prediction": vars(prediction) | two_knots, "brief": None}
    return Table.of("cadp_tube", checked | margins | parts)


def _planner(bounds: ErrorBounds, prediction: Prediction) -> dict[str, Any]:
    """The tables of step/planner.c. They only propose."""
    (size, m), response = bounds.B.shape, prediction.response()
    motion = (response - response[-1]).reshape(-1, response.shape[2])
    gram = motion.T @ motion
    first, later = slice(size, size + m), slice(size + m, None)
    gram = gram * m / np.trace(gram[first, first]) + 1e-9 * np.eye(len(gram))
    # The plans of least motion: from the state, and from the state and the first knot.
    gentlest = -np.linalg.solve(gram[size:, size:], gram[size:, :size])
    following = -np.linalg.solve(gram[later, later], gram[later, : size + m])
    from_knot = np.vstack([np.eye(size + m)[size:], following])
    back = np.hstack([from_knot[:, size:], np.pad(whitening(gram[later, later]), ((m, 0), (0, 0)))])

    # A box within the unit ball of the tail, widest in the directions that decay slowest.
    unsettled = bounds.root @ (response[-2] - response[-1])[:size]
    axes, lengths, _ = np.linalg.svd(unsettled, full_matrices=False)
    widths = np.sqrt(lengths + 1e-4 * lengths[0] + 1e-300)
    effects = bounds.final_per_peak.max(axis=0) * abs(bounds.signals[bounds.limits :]).sum(axis=1)
    rows = bounds.signals[: bounds.limits] / (INSIDE * (1 - bounds.final[:, None]))
    stop_min, stop_max = Limits(rows[:, :size], rows[:, size:]).state_box()
    return {
        "gentlest": gentlest,
        "continuation": from_knot - np.pad(from_knot[:, size:] @ bounds.K, ((0, 0), (0, m))),
        "back": back.T,
        "box": (axes / widths * np.linalg.norm(widths)).T @ bounds.root,
        "stop": prediction.rest @ gentlest[-m:],
        "stop_min": stop_min,
        "stop_max": stop_max,
        "of_peaks": np.flatnonzero(effects > NEGLIGIBLE),
        "first": bounds.turning.earliest(prediction.first_effects)[: bounds.limits],
    }


def _set(problem: Problem, plants: PlantSet) -> dict[str, Any]:
    """The tables of step/watch.c."""
    linear = whole_set(problem, plants)
    v, per_signal = problem.measurement, abs(linear.G) @ linear.T
    common = abs(linear.G) @ linear.offset + per_signal @ abs(linear.M[:, : problem.n]) @ v
    return {
        "model": np.hstack([linear.A, linear.B]),
        "M": linear.M,
        "per_signal": per_signal,
        "constant": common + problem.unmodelled + v + abs(linear.A) @ v + ROUNDING,
        "steady": common + _mean_noise(problem, plants) + ROUNDING,
        "curved": (1 if problem.pose else CURVED) * problem.unmodelled,
        "moving": problem.moving,
    }


def _mean_noise(problem: Problem, plants: PlantSet) -> Array:
    """Bound the mean of ``v+ - A v`` over a block.

    Its sum is ``(I - A)`` times the sum of v, and its two ends. In a history, the columns for one
    sensor add up first, and a reading that is j samples old has j more terms at each end.
    """
    history, v = problem.history, problem.measurement
    n, A = history.states, abs(plants.A[: history.states])
    ages = np.arange(history.readings) // n
    on_readings, on_inputs = np.hsplit(A * v, [history.readings])
    lasting = abs(np.eye(n) - history.at_rest(plants.A, plants.B)[0]) @ v[:n]
    ends = 2 * (v[:n] + on_readings @ ages) / lib.CADP_BLOCK
    return history.pad(lasting + ends + on_inputs.sum(axis=1)) + _turned_noise(problem, plants)


def _turned_noise(problem: Problem, plants: PlantSet) -> Array:
    """A reading ends one sample and starts the next, in axes that differ by that sample's turn."""
    left = np.zeros(problem.n)
    if pose := problem.pose:
        disturbed, v = plants.disturbed(problem.load, problem.disturbance), problem.measurement
        changes = largest_change(disturbed, plants.A - np.eye(problem.n), sizes(problem))
        turn = min(changes[pose.heading] + problem.unmodelled[pose.heading], np.pi)
        left[np.ravel(pose.pairs)] = v[np.ravel(pose.pairs)] * (turn + 2 * v[pose.heading])
    return left

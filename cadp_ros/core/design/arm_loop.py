"""The loop inside an arm's cancellation: limits for the virtual input, and a backup gain."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..plant.cancellation import within
from ..plant.frame import Frame
from ..plant.lqr import optimal_gain
from ..plant.plant_set import PlantSet
from ..plant.prediction import spectral_radius
from ..plant.problem import Problem
from ..plant.scaling import Scaling
from ..safety.tube import ErrorBounds
from .arm_bounds import HEADROOM, ArmBounds, largest_box
from .backup_gain import TYPICAL_MOTION, GainSearch, error_bounds, is_proof
from .hunt import Corner
from .linearisation import Linearisation, parameter_corners
from .stress import FOR_PROOF, stress

# From the virtual input's limits and its rate limits, to the loop's frame and problem.
Virtual = Callable[[Array, Array], tuple[Frame, Problem]]
CORNERS = 32  # of the masses and the friction, in the simulations
Progress = Callable[[], object]

OVERREACTION = 1.2  # of a well damped loop's input, to the worst load
QUICKEST, SLOWEST = 0.02, 1.0  # seconds to full speed, at the most and the least useful limits
RESHAPINGS = 2  # of the virtual limits, toward the margins that the gain turned out to need
BEST_EFFORT_MARGIN = 0.4  # of a limit; the rest is left for the motion
MOST_SPEED_MARGIN = 0.25  # of a limit, on top of that
BRAKING_SAMPLES = 8  # for which that excess of speed may carry a joint on
LEAST_ROOM = 0.2  # of each effort's limit, which a best effort counts on beside gravity
OVER_THE_LOAD = 1.5  # a best effort's virtual limits are at least this times the load at rest


@dataclass(frozen=True)
class AlikeGains(GainSearch):
    """Every joint gets the same poles, so that the gain does not couple their errors.

    The two weights are those of the positions and of the accelerations.
    """

    bounds: ArmBounds | None = None
    scaling: Scaling | None = None

    @property
    def _on_inputs(self) -> Array:
        return np.array([0.0, 1.0])

    def gain_for(self, weights: Array) -> Array | None:
        assert self.bounds and self.scaling
        cancellation, problem = self.bounds.cancellation, self.problem
        arm, axes, ones = cancellation.arm, cancellation.axes, np.ones(problem.m)
        stiffness, effort = 10**weights
        time = 5 * arm.sample_time  # the starting points' time constants lie around this
        Q = problem.pad(arm.joined(stiffness * ones / time**2, ones))
        K = optimal_gain(
            *problem.lift(*cancellation.linear), np.diag(Q), effort * time**2 * axes.T @ axes
        )
        return None if K is None else self.scaling.gain(K)


@dataclass(frozen=True)
class ArmLoop:
    """`frame` is that of the virtual input and `efforts` the user's. The rest is scaled."""

    bounds: ArmBounds
    efforts: Frame
    frame: Frame
    scaling: Scaling
    problem: Problem
    plants: PlantSet
    gain: Array
    coverage: float

    @property
    def margins(self) -> ErrorBounds | None:
        return error_bounds(*self._covered, self.gain)

    @property
    def _covered(self) -> tuple[Problem, PlantSet]:
        return self.problem.with_noise(self.coverage), self.plants.shrunk(self.coverage)

    def stressed(self, progress: Progress) -> tuple["ArmLoop", str]:
        """Add the margin that simulations ask for, and name any limit that none saves."""
        (problem, plants), tolerance = self._covered, self.bounds.conditions.tolerance
        rng = np.random.default_rng(0)
        masses = rng.permutation(parameter_corners(np.ones(len(tolerance)), tolerance))
        corners = [self._corner(p, rng) for p in np.resize(masses, (CORNERS, len(tolerance)))]
        # The corners bring their own load, so the hunt must not add its bound.
        plants = plants.disturbed(problem.load, 0 * problem.disturbance)
        problem = replace(problem, load=0 * problem.load)
        # An arm is slow to simulate, and its set already holds a sample of its nonlinearity.
        rigour = replace(FOR_PROOF, rounds=1)
        outcome = stress(problem, [plants], self.gain, corners, rigour, progress)
        broken = "" if outcome.broken is None else problem.limits.names[outcome.broken]
        return replace(self, problem=replace(self.problem, margin=outcome.margin)), broken

    def _corner(self, masses: Array, rng: np.random.Generator) -> Corner:
        cancellation, efforts, n = self.bounds.cancellation, self.efforts, self.problem.n
        load = rng.choice([-1.0, 1.0], self.problem.m) * self.bounds.conditions.friction

        def step(x: Array, w: Array) -> Array:
            x = efforts.state + x * self.scaling.state[:n]
            per_unit, holding = cancellation.terms(x)
            push = per_unit @ (w * self.scaling.input)
            effort = within(holding, push, efforts.input_min, efforts.input_max)
            after = cancellation.arm(x, effort + load, masses)
            return (after - efforts.state) / self.scaling.state[:n]

        return Corner(step, Linearisation(self.plants.A, self.plants.B, np.zeros(n)))


def proved_loop(
    bounds: ArmBounds, efforts: Frame, virtual: Virtual, progress: Progress
) -> ArmLoop | None:
    """Return a loop with a proof, within whose limits the total effort keeps its own."""
    samples, largest = bounds.samples, bounds.largest
    room = np.append(efforts.input_max, -efforts.input_min) - HEADROOM * samples.holding
    room, change = np.minimum(*np.hsplit(room, 2)), efforts.input_rate - largest.drift
    feedback = OVERREACTION * largest.on_velocity
    if min(room.min(), change.min()) <= 0 or spectral_radius(feedback) >= 1:
        return None
    shape = np.linalg.solve(np.eye(len(feedback)) - feedback, largest.load)
    # Half of a rate limit may go to the change of M and h, and half to that of the input.
    per_unit = np.concatenate([HEADROOM * samples.per_unit, [largest.drift_per_unit]])
    room, speeds = np.vstack([room, change / 2]), _speeds(bounds)
    for _ in range(RESHAPINGS + 1):
        most = largest_box(per_unit, room, shape + speeds / SLOWEST, speeds / QUICKEST + 3 * shape)
        rate = _rate(largest.per_unit, change - largest.drift_per_unit @ most, most)
        loop = _searched(bounds, efforts, virtual(most, rate), 1.0, progress)
        if loop is None or (margins := loop.margins) is None:
            return None
        if is_proof(margins):
            return loop
        limits = loop.problem.limits
        on_inputs = np.abs(limits.D) * ~limits.C.any(axis=1, keepdims=True)
        shape = most * (on_inputs * margins.final[:, None]).max(axis=0)
    return None


def best_effort_loop(
    bounds: ArmBounds, efforts: Frame, virtual: Virtual, progress: Progress
) -> ArmLoop | None:
    """Return a loop that allows for a share of the errors, with limits that suit a typical pose."""
    limits, speeds = np.append(efforts.input_max, -efforts.input_min), _speeds(bounds)
    room = np.maximum(limits - bounds.largest.gravity, LEAST_ROOM * np.abs(limits))
    typical, load = bounds.samples.per_unit.mean(axis=0), bounds.largest.at_rest
    most = largest_box(
        typical, np.minimum(*np.split(room, 2)), load + speeds / SLOWEST, speeds / QUICKEST
    )
    most = np.maximum(most, OVER_THE_LOAD * load)
    limited = virtual(most, _rate(typical, efforts.input_rate / 2, most))
    for coverage in 0.7 ** np.arange(1, 20):
        loop = _searched(bounds, efforts, limited, float(coverage), progress)
        if loop is None or (margins := loop.margins) is None:
            continue
        if margins.typical(TYPICAL_MOTION).max() <= BEST_EFFORT_MARGIN:
            loop = _with_load_margin(loop)
            if is_proof(loop.margins):
                return loop
    return None


def _with_load_margin(loop: ArmLoop) -> ArmLoop:
    """Keep from the limits by what the uncovered load adds before any gain reacts."""
    bounds, problem = loop.bounds, loop.problem
    samples = 1 + bounds.conditions.lateness / bounds.cancellation.arm.sample_time
    speeding = (1 - loop.coverage) * samples * bounds.largest.speeding
    speeding = np.minimum(speeding, MOST_SPEED_MARGIN * _speeds(bounds))
    braking = BRAKING_SAMPLES * samples * bounds.cancellation.arm.sample_time
    margin = (
        bounds.cancellation.arm.joined(braking * speeding, speeding)
        / loop.scaling.state[: problem.n]
    )
    return replace(loop, problem=replace(problem, margin=np.pad(margin, (0, problem.m))))


def _speeds(bounds: ArmBounds) -> Array:
    return bounds.cancellation.arm.split(bounds.conditions.high - bounds.conditions.low)[1] / 2


def _rate(per_unit: Array, room: Array, most: Array) -> Array:
    """Return the changes of the virtual input that change the effort by at most `room`."""
    if np.isinf(room).all():
        return room
    return largest_box(per_unit, room, most, 2 * most)


def _searched(
    bounds: ArmBounds,
    efforts: Frame,
    limited: tuple[Frame, Problem],
    coverage: float,
    progress: Progress,
) -> ArmLoop | None:
    frame, problem = limited
    scaling = frame.scaling(problem, np.full(problem.size, np.pi))
    problem, plants = scaling.problem(problem), scaling.plants(bounds.plants)
    search = AlikeGains(
        problem.with_noise(coverage),
        (plants.A, plants.B),
        lambda *_: plants.shrunk(coverage),
        progress=progress,
        bounds=bounds,
        scaling=scaling,
    )
    backup = search.best()
    if backup is None:
        return None
    return ArmLoop(bounds, efforts, frame, scaling, problem, plants, backup.gain, coverage)

"""The loop inside an arm's cancellation, where each joint is a double integrator.

Three things differ from `PlanningLoop`, and none bears on a proof:

- Setpoints and the load go by the double integrators, and never by the fit. Wrong masses are a load
  that moves with the pose, and a fit would carry its local slope to places where it is false.
- That load, and friction with it, change as the arm moves, so they are estimated at each sample.
  A best effort, whose plans allow for too little of them, shows the shield only what remains.
- A setpoint is approached in a straight line at a pace that keeps the limits. On double integrators
  that has a closed form, where looking ahead would take a program at each step.
"""

import numpy as np

from ..arrays import Array
from ..control.planning_loop import PlanningLoop
from ..control.trim import Trim
from ..identification.regression import Estimate
from ..learning.learner import LearningOptions
from ..pacing import HasTime, always
from ..plant.lqr import value_matrix
from ..plant.prediction import spectral_radius
from ..plant.problem import Problem
from ..plant.rigid_body import Arm
from ..reference.reach import Line
from ..safety.certificate import Certificate

MOST_EXCESS_COST = 0.1  # the cost is flat near its optimum, so this leaves a gain much room
# The load's estimate closes in at this rate for each second, which frees a stuck joint quickly,
# and by at most this share in a sample, which stays stable under two samples of undeclared delay.
LOAD_BANDWIDTH, MOST_LOAD_RATE = 25.0, 0.25
LARGEST_SURPRISE = 1.0  # of the virtual input's limits; more in one sample is a push, and no load
CRUISE = 0.85  # of the speed that the margins leave
EASING = 0.3  # of the virtual input's limits goes to speeding up and slowing down
BRAKING = 0.6  # of that is counted on for stopping in time


class PacedLoop(PlanningLoop):
    def __init__(
        self,
        problem: Problem,
        first: Certificate,
        options: LearningOptions,
        coverage: float,
        arm: Arm,
    ) -> None:
        self._positions, self._velocities = np.split(arm.order, 2)
        self._load_rate = min(LOAD_BANDWIDTH * arm.sample_time, MOST_LOAD_RATE)
        self._pace: Array | None = None  # the velocity that the latest command aimed at
        self._paced_at = 0  # a step
        self._load = self._explored = np.zeros(problem.m)
        self._unloading = Trim(problem)
        self._vetted: Array | None = None  # the latest gain that passed
        self._nominal: Estimate | None = None
        super().__init__(problem, first, options, coverage, from_data=False)
        assert problem.plants and self.tube
        self._to_input = np.linalg.inv(problem.plants.B[self._velocities])
        self._travel = problem.plants.A[self._positions, self._velocities]  # for a unit of speed
        bounds, limits = self.tube.bounds, problem.limits
        of_speeds = np.abs(limits.C[:, self._velocities]) / (1 - bounds.final[:, None])
        self._top_speed = CRUISE / of_speeds.max(axis=0)
        # A rate limit lets the input change by only so much while the gain reacts.
        self._top_input = EASING / np.sqrt(np.abs(limits.D).max(axis=0))

    @property
    def _starting_model(self) -> Estimate | None:
        self._nominal = self._nominal or self.identifier.estimate  # the first has seen no data
        return self._nominal

    def _adopt_model(self, estimate: Estimate, *, credible: bool) -> None:
        """The fit serves the gain alone."""

    def refresh(self) -> None:
        """Every new gain comes by here. One that suits only one pose, or friction, is dropped."""
        if self.learner.gain is not self._vetted:
            if not self._excess_cost(self.learner.gain) <= MOST_EXCESS_COST:
                self.learner.gain = self._baseline.gain
            self._vetted = self.learner.gain
        super().refresh()

    def _excess_cost(self, K: Array) -> float:
        """Return by what share K costs more than the best gain, on the double integrators."""
        problem = self.problem
        assert problem.plants
        A, B = problem.lift(problem.plants.A, problem.plants.B)
        own, best = (
            value_matrix(A, B, problem.state_weight, problem.R, gain)[: self._n, : self._n]
            for gain in (K, self._baseline.gain)
        )
        if not np.isfinite(own + best).all():
            return np.inf
        return spectral_radius(np.linalg.pinv(best) @ (own - best))  # from the worst state

    def _take_sample(self, y: Array, acted: Array, y_next: Array) -> bool:
        """Exploration counts as load, or it would add up on a stuck joint until that slips."""
        meant, self._explored = acted - self._explored, 0 * acted
        surprise = self._to_input.dot((y_next - y)[self._velocities]) - meant - self._load
        surprise = np.clip(surprise, -LARGEST_SURPRISE, LARGEST_SURPRISE)
        self._load = self._load + self._load_rate * surprise
        return super()._take_sample(y, acted, y_next)

    def _wanted(self, offset: Array, goal: Array, f: Array) -> Array:
        assert self.tracker.holding is not None  # the tracker always has a model
        self._explored = offset - f
        return super()._wanted(offset, goal, f) - self.tracker.holding - self._load

    def _without(self, holding: Array | None) -> Trim:
        """Return what hides this input from the shield of a best effort."""
        if self.best_effort and holding is not None:
            self._unloading.hold(holding)
        return self._unloading

    def _filter(self, y: Array, wanted: Array) -> Array:
        return self._without(-self._load).around(super()._filter, y, wanted)

    def _recovery(self) -> Array:
        return self._without(-self._load).taken_from(super()._recovery())

    def _safe_reach(self, line: Line) -> float:
        return super()._safe_reach(self._without(self.tracker.holding).off(line))

    def _may_rest(self, line: Line) -> bool:
        return super()._may_rest(self._without(self.tracker.holding).off(line))

    @property
    def _is_void(self) -> bool:
        """A best effort needs no trim, since it takes out the load anyway."""
        return super()._is_void and not self.best_effort

    def _correction(self, model: Estimate | None, K: Array, goal: Array, f: Array) -> Array | None:
        """Write the gain's pull as a velocity to aim at, and slow that down where need be."""
        if self.following:  # a trajectory has a pace of its own
            return None
        damping, error = K[:, self._velocities], (self.y - goal)[self._positions]
        try:
            asked = -np.linalg.solve(damping, K[:, self._positions].dot(error))
        except np.linalg.LinAlgError:
            return None
        stopping_steps = self._steps_to_reach(asked) / BRAKING
        arriving_steps = np.linalg.norm(error / self._travel) / (np.linalg.norm(asked) + 1e-100)
        too_fast = max(
            np.abs(asked / self._top_speed).max(),
            np.sqrt(stopping_steps / (2 * arriving_steps + 1e-100)),
            1.0,
        )
        if self._pace is None or self.steps - self._paced_at > 1:
            self._pace = self.y[self._velocities]
        change = asked / too_fast - self._pace
        self._pace = self._pace + change / max(self._steps_to_reach(change), 1.0)
        self._paced_at = self.steps
        return damping.dot(asked - self._pace)

    def expects(self, y: Array) -> bool:
        """Say whether y would follow the latest sample, without a gap or a push."""
        if self._u is None or self.best_effort:  # which takes much of its load for pushes
            return self._u is not None
        assert self._design_monitor
        return self._design_monitor.explains(self.past.stacked, self._acting(self.y, self._u), y)

    def note_shortened(self) -> None:
        """Hear that the limits on the total effort changed the latest command."""
        self.shielded += not self.acted
        self.acted = True
        if not self.best_effort:  # the plan was proved for the whole command
            self.shield.overrule()

    def prepare(self, has_time: HasTime = always) -> None:
        """There is no lookahead to build."""

    def _steps_to_reach(self, velocity: Array) -> float:
        return float(np.abs(self._to_input.dot(velocity) / self._top_input).max())

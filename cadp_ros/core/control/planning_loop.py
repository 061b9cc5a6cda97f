"""The loop for the planned regions: look ahead on the estimate, and verify a backup plan."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..identification.lag import Step
from ..identification.outliers import MORE_THAN_A_PUSH
from ..identification.regression import Estimate
from ..learning.learner import LearningOptions
from ..learning.region import RegionLearner
from ..pacing import HasTime, always
from ..plant.lqr import optimal_gain
from ..plant.problem import Problem
from ..reference.reach import Line, ReachSearch
from ..reference.tracking import Tracker
from ..safety.certificate import Certificate
from ..safety.monitor import DesignMonitor, ResidualMonitor
from ..safety.plan_shield import PlanShield, verified_plan
from ..safety.planner import Planner
from ..safety.tube import Tube
from ..solver.request import Request
from .exchange import Evaluation
from .lookahead import within_reach
from .lookahead_cache import LookaheadCache
from .loop import BLOCK, Loop
from .noise_filter import NoiseFilter
from .tubes import designed_tube, widened_tube

WELL_INSIDE = 0.8  # of the room that the margins leave; a robot outside the region stops there


class PlanningLoop(Loop):
    """Plans hold for the design's set of plants, if there is one.

    With `from_data` they may hold for the plants that fit the data instead, and until either set
    exists the ellipsoids decide. `coverage` below 1 shrinks the design's set and the noise.
    """

    OUTSIDE = "the state is outside the region from which plans are verified; steering back"
    shield: PlanShield

    def __init__(
        self,
        problem: Problem,
        first: Certificate,
        options: LearningOptions,
        coverage: float = 1.0,
        *,
        from_data: bool,
    ) -> None:
        self._designed: Tube | None = None
        self._design_monitor: DesignMonitor | None = None
        self._monitors: dict[Tube, ResidualMonitor] = {}  # for each tube that is still relied on
        if plants := problem.plants:
            self._designed, coverage = designed_tube(problem, plants, first.gain, coverage)
            self._monitors[self._designed] = self._design_monitor = DesignMonitor(problem, plants)
        self._from_data, self._coverage = from_data, coverage
        self._covered = problem.with_noise(coverage)  # with the noise that plans allow for
        self._retired = False  # the learned tube in use goes as soon as the robot can do without
        self._noise_filter = NoiseFilter(problem)
        self._last_inside = 0  # a step
        self._last_model: Estimate | None = None  # it outlasts a restart, for the way back
        self._lookaheads = LookaheadCache()
        super().__init__(problem, first, options, coverage)

    def _make_shield(self) -> PlanShield:
        ellipsoids = None if self._designed else self.ellipsoid_shield
        return PlanShield(self._covered, self._coverage, ellipsoids)

    def _make_tracker(self) -> Tracker:
        return Tracker(self.problem, confined=True)

    @property
    def tube(self) -> Tube | None:
        """The tube in which new plans are verified."""
        return self.shield.planner.tube if self.shield.planner else None

    @property
    def contradicted(self) -> bool:
        if self.tube is None:
            return super().contradicted
        return self._monitors[self.tube].contradicted or bool(self.widened.any())

    def is_safe(self, measured: Array) -> bool:
        monitor, past = self.tube and self._monitors[self.tube], self.past
        if monitor and monitor.nearly_contradicted and self._u is not None and not past.is_made_up:
            acted = self._acting(self.y, self._u)
            if not monitor.explains(past.stacked, acted, past.with_reading(measured)):
                return False
        return super().is_safe(measured)

    @property
    def margin(self) -> float:
        """The region has no radius, so this measures the way to the nearest limit on the state."""
        if self.tube is None:
            return super().margin
        limits = self.problem.limits
        room = 1 - float(limits.C[~limits.D.any(axis=1)].dot(self.y).max(initial=0))
        return max(room, 0.0) if self.shield.inside else -abs(room)

    def reset(self) -> None:
        super().reset()
        self._region = RegionLearner(self._covered, self.identifier) if self._from_data else None
        self._retire_tube()

    @property
    def _starting_model(self) -> Estimate | None:
        return self.identifier.estimate

    def _restart_learner(self) -> None:
        problem = self.problem
        if problem.plants and (model := self._starting_model):
            # The model's optimum is a better start than the backup gain, which only has to stop.
            K = optimal_gain(*problem.lift(model.A, model.B), problem.state_weight, problem.R)
            self._baseline = self.first if K is None else replace(self.first, gain=K)
            self.tracker.model = model
        super()._restart_learner()
        self._reach = ReachSearch()

    def _adopt_model(self, estimate: Estimate, *, credible: bool) -> None:
        if not credible and self.problem.plants and self.identifier.confirmed:
            self._restart_learner()  # the gain that it started from is unstable on the robot
        super()._adopt_model(estimate, credible=credible)

    def _distrust_data(self) -> None:
        super()._distrust_data()
        self._retire_tube()

    @property
    def _is_void(self) -> bool:
        return super()._is_void or self._beyond_design

    @property
    def _beyond_design(self) -> bool:
        """Whether the samples contradict the design, and no learned set stands in for it."""
        monitor = self._design_monitor
        return bool(monitor and monitor.contradicted and self.contradicted)

    def disproves(self, step: Step, after: Step) -> bool:
        if (monitor := self._design_monitor) is None:
            return super().disproves(step, after)
        acted = self.problem.actuator.advance(step.in_actuator, step.command)[1]
        return not monitor.explains(step.measured, acted, after.measured)

    def _excess(self) -> Array:
        """A plant that moves about within the design's set looks noisy to a fit, and is not."""
        return self._design_monitor.excess if self._design_monitor else super()._excess()

    def _widen(self, excess: Array) -> None:
        super()._widen(excess)
        plants, old = self.problem.plants, self._designed
        if plants is None or old is None:
            return
        plants = plants.shrunk(self._coverage)
        self._designed = widened_tube(self._covered, plants, self.first.gain, excess)
        self._monitors[self._designed] = self._monitors.pop(old)
        if self.tube is old:
            self._adopt(self._designed)

    def _retire_tube(self) -> None:
        """A learned tube serves until the robot can do without it, or a sample refutes it."""
        if self.tube in (None, self._designed):
            self._use(self._designed)
        else:
            self._retired = True

    def _use(self, tube: Tube | None) -> None:
        """Verify plans in this tube from now on, and watch only the sets that are relied on."""
        self._retired = False
        if tube is self.tube:
            return
        self._adopt(tube)
        relied_on = (self._designed, self.shield.backup and self.shield.backup.tube)
        self._monitors = {key: m for key, m in self._monitors.items() if key in relied_on}
        if tube and tube not in self._monitors:
            self._monitors[tube] = ResidualMonitor(self.problem, tube.bounds.plants)
        self._reach = ReachSearch()
        self.refresh()

    def _adopt(self, tube: Tube | None) -> None:
        self.shield.adopt(tube)
        self._aimed_limits = within_reach(self.problem.limits, tube)

    def interrupt(self, held: Array | None = None, samples: int = 1) -> None:
        super().interrupt(held, samples)
        self.shield.interrupt()
        for monitor in self._monitors.values():
            monitor.interrupt()

    def measure(self, reading: Array) -> None:
        if self.past.history_in_doubt:  # the last plan was verified from a guess
            self.shield.interrupt()
        super().measure(reading)

    def _take_sample(self, y: Array, acted: Array, y_next: Array) -> bool:
        """A sample that the last plan's set of plants cannot explain ends that plan.

        Several of them refute a set that was learned.
        """
        sample = np.concatenate([y, acted, y_next])
        backup = self.shield.backup  # its tube may be the design's, from before a widening
        of_backup = backup and self._monitors.get(backup.tube, self._design_monitor)
        for monitor in self._monitors.values():
            if not monitor.observe(sample) and monitor is of_backup:
                self.shield.interrupt()
        in_use = self.tube
        if in_use and in_use is not self._designed and self._monitors[in_use].contradicted:
            self._use(self._designed)
        outliers, design = self.identifier.outliers, self._design_monitor
        before = outliers.count
        passed = self.identifier.observe(y, acted, y_next)
        if outliers.count > before and design and design.explains(y, acted, y_next):
            self._rejected_before -= 1  # the fit did not expect it, but it is no push
        return passed

    def _smoothed(self, before: Array, acted: Array, measured: Array) -> Array:
        model = self.tracker.model
        # A smoothed reading beside raw earlier ones would look like motion.
        if model is None or self.problem.history.depth or not self._beyond_design:
            return measured
        return self._noise_filter.filtered(model, self.y[: self._n], before, acted, measured)

    def _wanted(self, offset: Array, goal: Array, f: Array) -> Array:
        """On a trajectory the goal moves, and the lookahead limits only the error from it."""
        correction = self._correction(self.tracker.model, self.learner.gain, goal, f)
        self._corrected = correction is not None
        wanted = self.learner.gain.dot(self.y) + offset
        return wanted if correction is None else wanted + correction

    def _may_rest(self, line: Line) -> bool:
        return self.shield.admits(*self.trim.off(line).at(1.0), search=True)

    def _filter(self, y: Array, wanted: Array) -> Array:
        if self.shield.inside:
            self._last_inside = self.steps
        return self.shield.filter(y, self._cautious(y, wanted), self._recovery)

    def _recovery(self) -> Array:
        """Return the best guess where nothing is verified: no proposal, and no exploration."""
        K, goal = self.learner.gain, self.tracker.goal
        holding = K.dot(goal) + self._feedforward
        if (stop := self._nearest_rest()) is not None:
            goal, holding = stop
        if self.tracker.model is None or self.identifier.suspicion >= MORE_THAN_A_PUSH:
            K = self.first.gain  # the learned one may be wrong
        f = holding - K.dot(goal)
        correction = self._correction(self.tracker.model or self._last_model, K, goal, f)
        return self.trim.taken_from(K.dot(self.y) + f + (0 if correction is None else correction))

    def _nearest_rest(self) -> tuple[Array, Array] | None:
        """Return a state to stop at, and its input. The setpoint can wait, but not for ever."""
        planner = self.shield.planner
        if planner is None or self.steps - self._last_inside > planner.tube.prediction.horizon:
            return None
        tube = planner.tube
        rest = tube.prediction.rest.dot(np.concatenate([self.y, planner.gentlest(self.y)]))
        if not np.isfinite(rest).all():
            return None
        used = tube.bounds.signals[: tube.bounds.limits].dot(rest) / (1 - tube.bounds.final)
        x, u = np.split(rest / max(float(used.max()) / WELL_INSIDE, 1.0), [len(self.y)])
        return x, u if self.tracker.holding is None else u + self.tracker.holding

    def _correction(self, model: Estimate | None, K: Array, goal: Array, f: Array) -> Array | None:
        """Return what looking ahead adds to ``K y + f``, if anything."""
        if model is None:
            return None
        self._last_model = model
        try:
            lookahead = self._lookaheads.get((self.problem, self._aimed_limits, model, K))
            return lookahead.correction(self.y, goal, f) if lookahead else None
        except np.linalg.LinAlgError:
            return None

    def prepare(self, has_time: HasTime = always) -> None:
        model, K = self.tracker.model, self.learner.gain
        gain_may_change = self._exchange.state is not Evaluation.IDLE
        if model is None or gain_may_change:
            return
        self._lookaheads.prepare((self.problem, self._aimed_limits, model, K), has_time)

    def maintain(self, has_time: HasTime = always) -> Request | None:
        request = super().maintain(has_time)
        if self._region:
            with suppress(np.linalg.LinAlgError):  # too ill-conditioned to use
                self._update_region(self._region, has_time)
        return request

    def _update_region(self, region: RegionLearner, has_time: HasTime) -> None:
        """Change tubes only where that cannot strand the robot on its last plan."""
        present = None if self._retired else self.tube
        if tube := region.narrower(present, self.learner.gain, self.steps, has_time):
            if not self.shield.backup or verified_plan(Planner(tube), self.y) is not None:
                self._use(tube)
        elif self._retired and self.steps % BLOCK == 0 and self._is_safe_without_data():
            self._use(self._designed)

    def _is_safe_without_data(self) -> bool:
        if self._designed:
            return verified_plan(Planner(self._designed), self.y) is not None
        return self.ellipsoid_shield.first.bound(self.y) <= 1

    def _wants_certificate(self) -> bool:
        return self.tube is None and super()._wants_certificate()

    def _safe_reach(self, line: Line) -> float:
        return self._reach.advance(self.shield, self.tracker.reference, self.trim.off(line))

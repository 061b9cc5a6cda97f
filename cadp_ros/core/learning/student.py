"""Learns the gain, the model and the region of one plant behind one actuator."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..identification.identifier import Identifier
from ..identification.regression import Estimate
from ..identification.wind import without_wind
from ..law.guide import Guide
from ..law.joints import joints_table, suits_every_pose
from ..law.yardstick import yardstick_table
from ..plant.lqr import optimal_gain
from ..plant.prediction import spectral_radius
from ..plant.problem import Problem
from ..safety.certificate import Certificate
from ..solver.request import Result, Status
from ..step.samples import Sample
from ..step.tables import Table
from .certifier import Certifier
from .ensemble import Ensemble
from .exchange import SolverExchange
from .failures import Failures
from .fixed import FixedGain
from .method import GainLearner, LearningOptions
from .paper import PaperLearner
from .region import Region
from .robust import RobustLearner
from .setup import Setup

# The share of the exploration that remains once the gain has settled, so that a change of the plant
# still shows. Exact data need only a trace. A design's own test of each sample needs none.
FLOOR, EXACT_FLOOR = 0.05, 2e-4
# The regret that is worth all the exploration. Below it, what exploring costs falls in proportion.
WORTH_ALL = 0.03
ANCHOR_MARGIN = 1.1  # a requested ellipsoid holds the state with this much to spare
UNANSWERED = (Status.FAILED, Status.CANCELED, Status.UNSET)  # asking again may help
LEARNERS: dict[str, Callable[[Problem, Certificate, LearningOptions], GainLearner]] = {
    "robust": RobustLearner,
    "paper": PaperLearner,
    "none": FixedGain,
}


class Student:
    """Each sample takes `observe` and then `reflect`."""

    def __init__(self, setup: Setup, problem: Problem, first: Certificate) -> None:
        self._setup, self.problem, self.first = setup, problem, first
        self.plant = setup.plant_table(problem)
        self._learns = setup.options.method != "none"
        grows = self._learns and setup.region == "data"
        self.region = Region(problem, first, setup.coverage, grows=grows)
        self.paused = False  # learning is; control and the shield go on
        self.has_stored_gain = False
        self.changes = 0  # of the plant
        self.rejected = 0  # samples
        self.failures = Failures()
        self._guided: tuple[tuple[object, ...], Guide, Table] | None = None
        self._measured: tuple[tuple[object, ...], Table] | None = None
        self.forget()

    @property
    def _steers_by_fit(self) -> bool:
        """An arm's fit serves the gain alone, or one stalled joint would misplace the others."""
        return self._learns and not (self._setup.arm or self._setup.frame.is_uniform)

    def forget(self) -> None:
        self.identifier = Identifier(self.problem)
        self.certifier = Certifier(self.problem, self.region.ellipsoids, self.identifier)
        self.region.learn_from(self.identifier)
        self.model: Estimate | None = self._fitted  # the design's, which saw no data
        self._rough = self.model
        self._restart()

    @property
    def _fitted(self) -> Estimate | None:
        estimate = self.identifier.estimate
        return estimate and without_wind(estimate, self.problem.pose)

    def _restart(self) -> None:
        problem, self._baseline = self.problem, self.first  # what learning must do better than
        if problem.plants:
            self.model = model = self._fitted if self._steers_by_fit else self._rough
            assert model
            # The model's optimum is a better start than the backup gain, which only has to stop.
            K = optimal_gain(*problem.lift(model.A, model.B), problem.state_weight, problem.R)
            self._baseline = self.first if K is None else replace(self.first, gain=K)
        kind = LEARNERS[self._setup.options.method]
        self.learner: GainLearner = kind(problem, self._baseline, self._setup.options)
        self._reviewed: Estimate | None = None  # the latest fit that the learner has seen

    def set_weights(self, Q: Array, R: Array) -> None:
        """Aim for another optimum. The data and the certificates still hold."""
        gain, self.problem = self.learner.gain, replace(self.problem, Q=Q, R=R)
        self._restart()
        if self._learns:
            self.learner.gain = gain

    def take_from(self, other: "Student") -> str | None:
        """Take the gain and the model that another has restored, or return why not."""
        gain, estimate = other.learner.gain, other.identifier.estimate
        if not other.has_stored_gain:
            return "it was learned with another cost.Q or cost.R; set those back, or learn again"
        if other.identifier.noisier:
            return "it shows more noise than was declared; raise noise.*, and learn again"
        if estimate:
            other._review(estimate)
        if model := other.model:
            A, B = self.problem.lift(model.A, model.B)
            if not spectral_radius(A + B @ gain) < 1:
                return "its gain does not stabilise its model; let the robot learn for longer"
        self.model, self.learner.gain = model, gain
        return None

    def observe(self, sample: Sample, before: Sample | None) -> bool:
        """Screen a sample. `before` is the one that it follows, unless that was lost."""
        identifier = self.identifier
        if not sample.is_real:
            return True
        self.region.note(sample, sample.step * self._setup.frame.sample_time)
        count = identifier.rejected
        passed = identifier.observe(sample.before, sample.acting, sample.stacked, sample.command)
        if self.paused:
            identifier.discard()
        identifier.digest()
        # What a design explains is no push.
        if sample.is_unexplained or not (self.region.designed and not passed):
            self.rejected += identifier.rejected - count
        if passed and before and not self.paused:
            self._show(before.y, sample.command, sample.y)
        return passed

    def _show(self, y: Array, command: Array, y_next: Array) -> None:
        """A value function needs the heading too, so only the pairs take the axes of the start."""
        if pose := self.problem.pose:
            y, y_next = (pose.turned(end, -y[pose.heading]) for end in (y, y_next))
        self.learner.observe(y, command, y_next)

    def reflect(self, sample: Sample, exchange: SolverExchange) -> None:
        """Review the gain and the region, and ask the solver, as far as each is due."""
        identifier, time = self.identifier, sample.step * self._setup.frame.sample_time
        self.certifier.admit_restored()
        if identifier.distrusted:  # learning may be paused, but safety is not
            self.region.distrust_data(refuted=identifier.refuted)
        if identifier.changed:
            self.changes += 1
            self.forget()
            return
        if not self.paused and identifier.estimate and identifier.estimate is not self._reviewed:
            self._review(identifier.estimate)
        self.region.update(sample, time, self.learner.gain, self.plant, self.failures)
        if self.paused or exchange.open:
            return
        is_robust = self._setup.options.method == "robust"
        certify = (
            is_robust
            and not self.region.tube
            and self.certifier.asks(self.learner.gain, sample, time)
        )
        if certify or self.learner.wants_request:
            exchange.ask(
                self.learner, sample.y * (ANCHOR_MARGIN if is_robust else 1), certify=certify
            )

    def accept(self, result: Result, exchange: SolverExchange, y: Array) -> None:
        """Close the open request. Any result is harmless, however late or wrong."""
        has_failed = result.status in (Status.FAILED, Status.MALFORMED, Status.OVERSIZED)
        self.failures.note("the solver", result.message if has_failed else None)
        if self.paused or result.status in UNANSWERED:
            self._reviewed, result = None, Result(Status.CANCELED)  # so the learner asks again
        # A design's plans have no use for ellipsoids.
        exchange.deliver(result, self.learner, None if self.problem.plants else self.certifier, y)

    def _review(self, estimate: Estimate) -> None:
        """Show the latest fit to the learner, and steer by it if it is credible."""
        self._reviewed, estimate = estimate, without_wind(estimate, self.problem.pose)
        at_rest = without_wind(self.identifier.at_rest or estimate, self.problem.pose)
        self.learner.review(Ensemble(at_rest, self.problem, self._baseline))
        A, B = self.problem.lift(estimate.A, estimate.B)
        is_credible = spectral_radius(A + B @ self._baseline.gain) < 1
        if self._steers_by_fit and self.identifier.usual is not None and is_credible:
            self.model = estimate

    @property
    def exploration(self) -> float:
        """The share of its amplitude. Without a design, the data must also prove the region."""
        # On an arm without a proof, friction drowns what exploring could show.
        if not self._learns or (self._setup.arm and self.region.coverage < 1):
            return 0.0
        if self.identifier.probing:
            return 1.0
        if self.learner.settled:
            return EXACT_FLOOR if self.identifier.exact else FLOOR * (not self.problem.plants)
        return min((self.learner.regret / WORTH_ALL) ** 0.5, 1.0) if self.problem.plants else 1.0

    def guide(self) -> tuple[Guide, Table]:
        """Keys are compared by identity: a new model or gain is always a new object."""
        problem, region, arm, learner = self.problem, self.region, self._setup.arm, self.learner
        usual = self.identifier.usual if self._steers_by_fit else None
        key = problem, self.model, learner.gain, region.aimed_limits, usual
        if self._guided and all(a is b for a, b in zip(key, self._guided[0], strict=True)):
            return self._guided[1:]
        if arm and not suits_every_pose(problem, learner.gain, self._baseline.gain):
            learner.gain = self._baseline.gain
        guide = Guide(problem, self.model, learner.gain, self._setup.frame.sample_time)
        table = self._table(guide, usual)
        self._guided = (problem, self.model, learner.gain, region.aimed_limits, usual), guide, table
        return guide, table

    @property
    def yardstick(self) -> Table:
        """A robot that does not settle may spoil the fit and the gain, so go by the design's."""
        key = self.problem, self._rough or self.model, self._baseline.gain
        if not (
            self._measured and all(a is b for a, b in zip(key, self._measured[0], strict=True))
        ):
            self._measured = key, yardstick_table(*key)
        return self._measured[1]

    def _table(self, guide: Guide, usual: Array | None) -> Table:
        region, arm = self.region, self._setup.arm
        if arm and region.designed:
            return joints_table(guide, arm, region.designed.bounds, best_effort=region.coverage < 1)
        if not (self._learns or self.model):
            return guide.integrating(self.first)
        if self._setup.region != "ellipsoid":
            with self.failures.of("the lookahead"):
                return guide.table(usual, region.aimed_limits)
        return guide.table(usual, None)

    def disproves(self, before: Array, acted: Array, after: Array) -> bool:
        """Say whether a sample proves that the plant is not linear, where no design says more."""
        row, identifier = np.concatenate([[1.0], before, acted, after]), self.identifier
        is_refuted = identifier.refuted or not identifier.membership.explains(row[None])
        return is_refuted and not self.region.designed

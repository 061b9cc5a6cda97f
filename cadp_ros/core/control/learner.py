"""The slow half of the controller. It reads samples and hands over whole laws."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..identification.lag import LagDetector, Past
from ..identification.wind import for_fit
from ..law.doubts import Doubt
from ..learning.adaptation import adapted, workable_coverage
from ..learning.exchange import SolverExchange
from ..learning.setup import Setup
from ..learning.snapshot import snapshot
from ..learning.student import Student
from ..plant.actuator import Actuator
from ..reference.following import Follower, Progress, Surroundings
from ..reference.path import Path
from ..solver.request import Request
from ..step.binding import Step
from ..step.samples import Ring, Sample
from ..step.tables import Law
from .messages import Orders, Report, Trajectory


class Learner:
    """It may be late by any time, or never run at all: no limit depends on it."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self.orders = setup, Orders(setup.problem.Q, setup.problem.R)
        self.student = Student(setup, setup.problem, setup.first)
        self.exchange, self._lags = SolverExchange(), LagDetector(self._setup.problem.actuator)
        self.follower: Follower | None = None  # of the latest trajectory
        self._latest: Sample | None = None

    def obey(self, orders: Orders) -> None:
        """Act on what has changed since the last orders."""
        old, self.orders = self.orders, orders
        if orders.resets != old.resets:
            self._lags, history = LagDetector(self._setup.problem.actuator), self._lags.history
            if self._found:
                self._adapt(self._setup.problem.actuator, history)
            self.student.forget()
        student, exchange = self.student, self.exchange
        if not (np.array_equal(orders.Q, old.Q) and np.array_equal(orders.R, old.R)):
            student.set_weights(orders.Q, orders.R)
        student.paused = orders.paused
        if orders.answer and exchange.open and orders.answer[0] == exchange.open[0]:
            y = self._latest.y if self._latest else np.zeros(student.problem.size)
            student.accept(orders.answer[1], exchange, y)

    def learn(self, samples: Iterable[Sample]) -> None:
        for sample in samples:
            if sample.plant != self.student.plant.serial:  # it is of the actuator before
                continue
            is_forgotten = sample.step <= self.orders.reset_at
            self._take(sample._replace(follows=False, is_real=False) if is_forgotten else sample)

    def _take(self, sample: Sample) -> None:
        student, before = self.student, self._latest
        if self._setup.options.method == "none":  # so that the law stays as an export has it
            self._follow(sample)
            return
        if sample.faults and not (before and before.faults):  # it may have begun unseen
            student.identifier.discard()
        if not (before and sample.follows and sample.step == before.step + 1):
            before = None
        if pose := student.problem.pose:
            heading = sample.y[pose.heading] - sample.stacked[pose.heading]
            start, end = for_fit(pose, sample.before, sample.stacked, heading)
            sample = sample._replace(before=start, stacked=end)
        self._latest = sample
        passed = student.observe(sample, before)
        self._follow(sample)
        if actuator := self._look_for_lag(sample, passed=passed):
            with student.failures.of("allowing for a lag"):
                self._adapt(actuator, self._lags.history)
                return
        changes = student.changes
        student.reflect(sample, self.exchange)
        if student.changes != changes:
            self._lags.history.clear()

    @property
    def _next_trajectory(self) -> Trajectory | None:
        sent, follower = self.orders.trajectory, self.follower
        return None if sent and follower and follower.number >= sent.number else sent

    @property
    def has_trajectory(self) -> bool:
        return bool(self._next_trajectory or (self.follower and self.follower.running))

    def _follow(self, sample: Sample) -> None:
        trajectory, follower = self._next_trajectory, self.follower
        if follower:
            follower.catch_up(sample)
        if trajectory and sample.clock >= trajectory.clock:
            path = Path(*trajectory.points.near(sample.y, trajectory.setpoint))
            follower = Follower(
                trajectory.number, path, follower, slowed=trajectory.points.stretched
            )
            follower.catch_up(sample)
        self.follower = follower
        if follower and follower.running:
            student = self.student
            shield = student.region.law(student.plant)
            follower.advance(
                Surroundings(sample, student.guide()[0], student.region.aimed_limits, shield)
            )

    @property
    def _found(self) -> Actuator | None:
        actuator = self.student.problem.actuator
        return None if actuator == self._setup.problem.actuator else actuator

    def _look_for_lag(self, sample: Sample, *, passed: bool) -> Actuator | None:
        """Return a better actuator, if one is found. To a history, a lag is just one more state."""
        student, lags = self.student, self._lags
        if not sample.is_real or student.paused or student.problem.history.depth:
            return None
        is_unexplained = bool(sample.is_unexplained)
        step = Past(sample.before, sample.command, sample.acting, sample.stacked, is_unexplained)
        lags.record(step, is_amiss=is_unexplained or not passed)
        if not lags.due:
            return None

        def disproves(step: Past) -> bool:
            """Pushes may fit a lag by chance, so the bounds must be contradicted already."""
            return bool(sample.is_contradicted) and (
                step.is_unexplained or student.disproves(step.measured, step.acted, step.after)
            )

        with student.failures.of("the search for a lag"):
            return lags.search(student.problem, disproves)
        return None

    def _adapt(self, actuator: Actuator, history: Iterable[Past]) -> None:
        """Go on with a student for that actuator, who learns from the latest samples once more."""
        setup, old = self._setup, self.student
        problem, first = replace(setup.problem, Q=old.problem.Q, R=old.problem.R), setup.first
        if actuator != problem.actuator:
            problem, first = adapted(problem, first, actuator)
            setup = replace(setup, coverage=workable_coverage(problem, first.gain, setup.coverage))
        student = Student(setup, problem, first)
        in_actuator = np.zeros(actuator.size)
        for step in history:
            in_actuator, acting = actuator.advance(in_actuator, step.command)
            student.identifier.observe(step.measured, acting, step.after, step.command)
            student.identifier.digest()
        student.paused, student.changes, student.rejected = old.paused, old.changes, old.rejected
        student.failures = old.failures
        self.student, self._latest = student, None
        if self.follower:
            self.follower.forget_motion()
        if not self._found:
            self._lags = LagDetector(self._setup.problem.actuator)

    def law(self) -> Law:
        student, region, identifier = self.student, self.student.region, self.student.identifier
        # An alarm alone may be chance, but a paused student never looks into it.
        is_heeded = identifier.refuted or student.paused
        doubts = (
            Doubt.LATE_COMMANDS.bit * bool(self._found)
            | Doubt.BEYOND_BOUNDS.bit * bool(region.widened.any())
            | Doubt.BEST_EFFORT.bit * (region.coverage < 1)
        )
        return region.law(student.plant)._replace(
            guide=student.guide()[1],
            yardstick=student.yardstick,
            motion=self.follower.table if self.follower else None,
            exploration=student.exploration,
            doubts=doubts,
            misfit=identifier.noisier or (identifier.alarmed and is_heeded),
        )

    def report(self, ring: Ring) -> Report:
        student, region, follower = self.student, self.student.region, self.follower
        estimate, guide = student.identifier.estimate, student.guide()[0]
        return Report(
            samples=ring.c.read,
            gain=guide.gain,
            lead=guide.lead,
            value=student.learner.value,
            certificates=region.ellipsoids.by_serial,
            kept=len(region.ellipsoids.learned) + 1,
            coverages=(region.coverage, region.ellipsoids.coverage),
            settled=student.learner.settled or not student.exploration,
            excitation=estimate.excitation if estimate else 0.0,
            rejected=student.rejected,
            changes=student.changes,
            dropped=student.learner.dropped,
            resets=self.orders.resets,
            widened=region.widened,
            found=self._found,
            suspected=self._lags.suspected,
            trajectory=follower.number if follower else 0,
            progress=follower.progress if follower else Progress.NONE,
            failures=student.failures.warnings,
            request=self.exchange.open,
            stored=snapshot(student),
        )


class Inline:
    """The link to a learner in this process, who runs in `advance`. So a run repeats exactly."""

    BACKLOG = 64  # samples
    is_alive = True

    def __init__(self, learner: Learner) -> None:
        self.learner, plant = learner, learner.student.plant.c
        self.ring = Ring(bytearray(Ring.bytes_for(plant, self.BACKLOG)), plant)
        self._law: Law | None = None

    def tell(self, orders: Orders) -> None:
        self.learner.obey(orders)

    def hand_over(self, kernel: Step) -> None:
        if (law := self.learner.law()) != self._law:
            kernel.adopt(law.packed())
            self._law = law

    def await_law(self, step: int) -> bool:
        return False

    def report(self) -> Report:
        return self.learner.report(self.ring)

    def advance(self) -> tuple[int, Request] | None:
        self.learner.learn(self.ring.take(self.learner.student.plant.c))
        return self.learner.exchange.open

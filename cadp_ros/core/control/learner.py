"""The slow half of the controller. It reads samples and hands over whole laws."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..identification.lag import WINDOW, LagDetector
from ..identification.lag import Step as Past
from ..identification.outliers import MORE_THAN_A_PUSH
from ..law.doubts import Doubt
from ..learning.adaptation import adapted
from ..learning.exchange import SolverExchange
from ..learning.setup import Setup
from ..learning.snapshot import snapshot
from ..learning.student import Student
from ..plant.actuator import Actuator
from ..reference.following import Follower, Progress, Surroundings
from ..reference.path import Path
from ..safety.tube import NoTubeError
from ..solver.request import Request
from ..step.binding import Step
from ..step.samples import Ring, Sample
from ..step.tables import Law
from .messages import Orders, Report


class Learner:
    """It may be late by any time, or never run at all: no limit depends on it."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self.orders = setup, Orders(setup.problem.Q, setup.problem.R)
        self.student = Student(setup, setup.problem, setup.first)
        self.exchange, self._lags = SolverExchange(), LagDetector()
        self.follower: Follower | None = None  # of the latest trajectory
        self._latest: Sample | None = None
        self._surprises = 0  # the identifier's, at the last look for a lag

    def obey(self, orders: Orders) -> None:
        """Act on what has changed since the last orders."""
        old, self.orders = self.orders, orders
        if orders.resets != old.resets:
            self._lags, history = LagDetector(), self._lags.history
            if self._found:
                self._adapt(self._setup.problem.actuator, history)
            self.student.forget()
        student, exchange = self.student, self.exchange
        if not (np.array_equal(orders.Q, old.Q) and np.array_equal(orders.R, old.R)):
            student.set_weights(orders.Q, orders.R)
        if orders.paused != student.paused:
            student.paused = orders.paused
            student.identifier.discard()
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
        if sample.faults and not (before and before.faults):  # it may have begun unseen
            student.identifier.discard()
        if not (before and sample.follows and sample.step == before.step + 1):
            before = None
        self._latest = sample
        student.observe(sample, before)
        self._follow(sample)
        if actuator := self._look_for_lag(sample, before):
            with suppress(np.linalg.LinAlgError, NoTubeError, InputError):  # it goes on as it is
                self._adapt(actuator, self._lags.history)
                return
        student.reflect(sample, self.exchange)

    def _follow(self, sample: Sample) -> None:
        trajectory, follower = self.orders.trajectory, self.follower
        if follower:
            follower.catch_up(sample)
        is_new = trajectory and not (follower and follower.number >= trajectory.number)
        if trajectory and is_new and sample.clock >= trajectory.clock:
            path = Path(trajectory.points, trajectory.setpoint)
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

    def _look_for_lag(self, sample: Sample, before: Sample | None) -> Actuator | None:
        """Return a better actuator, if one is found. To a history, a lag is just one more state."""
        student, identifier, lags = self.student, self.student.identifier, self._lags
        if not (before and sample.is_real) or student.paused or student.problem.history.depth:
            lags.interrupt()
            return None
        lags.record(Past(sample.before, sample.command, sample.acting, bool(sample.is_unexplained)))
        estimate, is_alarmed = identifier.estimate, identifier.surprises != self._surprises
        if identifier.confirmed and estimate and estimate.exact:
            is_alarmed = is_wanted = identifier.suspicion >= MORE_THAN_A_PUSH
        else:  # a lag that no sample betrays is looked for only at first, or under widened bounds
            is_unsure = identifier.moments.count < WINDOW or identifier.noisier or self._found
            is_wanted = is_alarmed or bool(is_unsure)
        found = None
        if is_wanted and lags.is_due(alarmed=is_alarmed):
            self._surprises, declared = identifier.surprises, self._setup.problem.actuator
            with suppress(np.linalg.LinAlgError):
                found = lags.search(
                    student.problem, declared, student.disproves, bool(sample.is_contradicted)
                )
        if lags.suspected and not (self._found or found):
            identifier.lagging = identifier.outliers.timing_in_doubt = True
        return found

    def _adapt(self, actuator: Actuator, history: Iterable[Past]) -> None:
        """Go on with a student for that actuator, who learns from the latest samples once more."""
        setup, old = self._setup, self.student
        problem, first = replace(setup.problem, Q=old.problem.Q, R=old.problem.R), setup.first
        if actuator != problem.actuator:
            problem, first = adapted(problem, first, actuator)
        student = Student(setup, problem, first)
        student.identifier.outliers.timing_in_doubt = True
        steps, in_actuator = list(history), np.zeros(actuator.size)
        for step, after in zip(steps, steps[1:], strict=False):
            in_actuator, acting = actuator.advance(in_actuator, step.command)
            if not after.follows:
                student.identifier.interrupt()
                continue
            student.identifier.observe(step.measured, acting, after.measured)
            if student.identifier.due:
                student.digest()
        student.paused, student.changes, student.rejected = old.paused, old.changes, old.rejected
        self.student, self._latest = student, None
        if self.follower:
            self.follower.forget_motion()
        if not self._found:
            self._lags = LagDetector()

    def law(self) -> Law:
        student, region = self.student, self.student.region
        doubts = (
            Doubt.LATE_COMMANDS.bit * bool(self._found)
            | Doubt.BEYOND_BOUNDS.bit * bool(region.widened.any())
            | Doubt.BEST_EFFORT.bit * (region.coverage < 1)
        )
        return region.law(student.plant)._replace(
            guide=student.guide()[1],
            motion=self.follower and self.follower.table,
            exploration=student.exploration,
            doubts=doubts,
            misfit=student.identifier.contradicted,
        )

    def report(self, ring: Ring) -> Report:
        student, region, follower = self.student, self.student.region, self.follower
        estimate = student.identifier.estimate
        return Report(
            samples=ring.c.read,
            gain=student.guide()[0].gain,
            value=student.learner.value,
            certificates=region.ellipsoids.by_serial,
            kept=len(region.ellipsoids.learned) + 1,
            coverages=(region.coverage, region.ellipsoids.coverage),
            settled=student.learner.settled,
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

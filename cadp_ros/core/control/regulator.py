"""The fast half of the controller: the step, checks on what goes in, and a link to a learner."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ..arrays import Array
from ..law.doubts import Doubt
from ..learning.adaptation import static_gain
from ..learning.method import LearningOptions
from ..learning.setup import Setup
from ..learning.student import Student
from ..plant.frame import Frame
from ..plant.problem import Problem
from ..plant.rigid_body import Arm
from ..reference import waypoints
from ..reference.following import Progress
from ..safety.certificate import Certificate
from ..solver.request import Request, Result
from ..step.binding import Decision, Step, view
from .goals import Goals
from .inputs import finite_vector
from .learner import Inline, Learner
from .messages import Link, Report
from .status import GIVEN_UP, Status, describe, warnings_of

FREE_EXTENTS = 100  # of the first ellipsoid, in the unit of a free state at most


class Regulator:
    """Everything here is in the user's units. After each `step`, call `maintain`."""

    def __init__(
        self,
        frame: Frame,
        problem: Problem,
        first: Certificate,
        options: LearningOptions,
        region: str = "ellipsoid",
        coverage: float = 1.0,
        arm: Arm | None = None,
    ) -> None:
        self.frame, self.problem, self._first = frame, problem, first
        self.scaling = scaling = frame.scaling(problem, _free_range(problem, first))
        scaled = scaling.problem(problem), first.scaled(scaling)
        learner = Learner(Setup(frame, scaling, *scaled, options, region, coverage, arm))
        self.link: Link = Inline(learner)
        self.kernel = Step(learner.law(), options.seed)
        self.faults: Mapping[Doubt, str] = {}  # of the loop around the controller, in words
        self._orders, self._asked = learner.orders, 0  # the number of the latest request
        self._unit, self._exploration = scaling.state[: len(frame.state)], options.exploration
        self._learns = options.method != "none"
        self.goals = Goals(self.kernel, frame, self._unit)
        self.set_paused(False)

    def step(self, x: Any, proposal: Any = None) -> Array:
        """Return the safe command for the measured state x, nearest to `proposal` if given."""
        if self.frame.give_up_after == inf:
            return self._command(x, proposal)
        if self.has_given_up:
            finite_vector(x, len(self._unit), "the state")
            return self.fallback
        command = self._command(x, proposal)
        if not self.kernel.gives_up():
            return command
        self.interrupt(self.fallback, samples=self.settling)
        return self.fallback

    @property
    def has_given_up(self) -> bool:
        return bool(self.kernel.memory.has_given_up)

    @property
    def has_fallback(self) -> bool:
        """Servos have none without a state since the start or the last fallback."""
        return self.kernel.fallback()[1]

    @property
    def fallback(self) -> Array:
        return self.kernel.fallback()[0]

    @property
    def reading(self) -> Array:
        """The latest state, with its angles but a vehicle's heading wrapped."""
        return self.frame.state + view(self.kernel.memory.y, len(self._unit)) * self._unit

    def try_again(self) -> None:
        """Control again, after giving up or a deactivation."""
        self.kernel.memory.has_given_up, self.kernel.memory.outside = False, 0
        if self.frame.starts_held:
            self.goals.stop()

    def _command(self, x: Any, proposal: Any = None) -> Array:
        kernel, link, goals = self.kernel, self.link, self.goals
        link.hand_over(kernel)
        is_received = False
        if goals.trajectory or goals.waiting:
            x, proposal = self._checked(x, proposal)
            if not (is_received := self._follow(x)):
                return view(kernel.memory.past.sent, kernel.inputs).copy()
        command = kernel.take(link.ring, x, proposal, is_received)
        if command is None:  # they are converted, or refused
            command = kernel.take(link.ring, *self._checked(x, proposal), is_received)
            assert command is not None
        return command

    def _follow(self, x: Array) -> bool:
        """Receive x, and set a trajectory's goal for it. Return false if it gets no step."""
        kernel, link, goals = self.kernel, self.link, self.goals
        if not goals.receive(x):
            return False
        for trajectory in goals.prepare(x, link):
            self._order(trajectory=trajectory)
        while goals.lacks_motion and link.await_law(kernel.memory.steps):
            link.hand_over(kernel)
        return True

    def _checked(self, x: Any, proposal: Any) -> tuple[Array, Array | None]:
        x = finite_vector(x, self.kernel.states, "the state")
        if proposal is not None:
            proposal = finite_vector(proposal, self.kernel.inputs, "the proposal")
        return x, proposal

    def _current(self) -> Step:
        self.link.hand_over(self.kernel)
        return self.kernel

    @property
    def law(self) -> Any:
        """The one in force. It is valid until the next."""
        return self._current().law

    def observe(self, x: Any, command: Any) -> None:
        """Learn from a state, and the command that another controller gave there."""
        command = finite_vector(command, self.problem.m, "the command")
        Regulator._command(self, x)  # for the status alone
        self.kernel.amend(command)

    def is_safe(self, x: Any) -> bool:
        return self._holds_from(finite_vector(x, len(self._unit), "the state"))

    def _holds_from(self, x: Array) -> bool:
        return self._current().is_safe(x)

    def interrupt(self, held: Array | None = None, samples: int = 1) -> None:
        """Note that samples were missed, while `held` or else the last command acted."""
        self._current().skip(held, samples)
        if held is not None:
            self.goals.fall_back()

    @property
    def settling(self) -> int:
        """The samples after which a command no longer matters."""
        return int(self.kernel.law.plant.settling)

    def maintain(self) -> Request | None:
        """Let the learner work, if it is in this process. Return a new request for `accept`."""
        number, request = self.link.advance() or (self._asked, None)
        is_new, self._asked = number != self._asked, number
        return request if is_new else None

    def accept(self, result: Result) -> None:
        self._order(answer=(self._asked, result))

    def _order(self, **changes: Any) -> None:
        if (sent := self._orders.trajectory) and self.link.report().trajectory == sent.number:
            changes = {"trajectory": None} | changes  # it has arrived, and may be large
        self._orders = self._orders._replace(**changes)
        self.link.tell(self._orders)

    def reset(self) -> None:
        """Forget all that was learned, also of the actuator and the load."""
        self._order(resets=self._orders.resets + 1, reset_at=self.kernel.memory.steps)
        self.kernel.forget_load()

    @property
    def paused(self) -> bool:
        return self._orders.paused

    def set_paused(self, paused: bool) -> None:
        self._order(paused=paused)
        amplitude = self._exploration / self.scaling.input * (not paused)
        view(self.kernel.memory.amplitude, self.problem.m)[:] = amplitude

    def set_exploration(self, amplitude: Array) -> None:
        self._exploration = amplitude
        self.set_paused(self.paused)

    def set_weights(self, Q: Array, R: Array) -> None:
        """Q weighs the stacked state, as `Problem.Q` does."""
        self.problem = replace(self.problem, Q=Q, R=R)
        scaled = self.scaling.problem(self.problem)
        self._order(Q=scaled.Q, R=scaled.R)

    def set_faults(self, faults: Mapping[Doubt, str], spoiling: Doubt | None) -> None:
        """Name what is wrong with the loop. While one is `spoiling`, no sample is learned from."""
        self.faults, self.kernel.memory.faults = faults, spoiling.bit if spoiling else 0

    def set_reference(self, x: Any) -> None:
        self.goals.set_reference(finite_vector(x, len(self._unit), "the reference"))

    def set_trajectory(
        self,
        times: Any,
        states: Any,
        *,
        given: Array | None = None,
        start: float = 0.0,
        may_stream: bool = True,
    ) -> None:
        """Times count from `start`, which is in seconds from the next sample.

        `given` marks the entries of `states` that count. Of the others, a position stays at its
        setpoint, and a velocity follows its position.
        """
        times, states = waypoints.checked(times, states, len(self._unit))
        if given is not None:
            states[~given] = np.nan
        points = waypoints.scaled(times + min(start, 0), states, self.frame, self._unit)
        self.goals.schedule(points, max(start, 0) / self.frame.sample_time, may_stream=may_stream)
        for trajectory in self.goals.release(self.link):
            self._order(trajectory=trajectory)

    @property
    def report(self) -> Report:
        """The learner's, which is no older than the law in force."""
        self._current()
        return self.link.report()

    @property
    def student(self) -> Student:
        """The learner's own, while that is in this process."""
        assert isinstance(self.link, Inline)
        return self.link.learner.student

    @property
    def mode(self) -> str:
        if self.kernel.decision is not Decision.OUTSIDE:
            return "controlling"
        return "fallback" if self.has_given_up else "outside"

    @property
    def status(self) -> Status:
        report, memory = self.report, self.kernel.memory
        faults = (
            {**self.faults, Doubt.OUTSIDE_REGION: GIVEN_UP} if self.has_given_up else self.faults
        )
        doubts, guarantee, share = describe(
            self.kernel, report, faults, self.problem, self.frame, self._unit
        )
        learning = "paused" if self.paused else "settled" if report.settled else "exploring"
        learning = learning if self._learns else "off"
        progress = self.goals.progress(report)
        is_limited = memory.goal.is_limited and not self.goals.is_following
        return Status(
            mode=self.mode if memory.steps else "waiting",
            guaranteed=not doubts,
            guarantee=guarantee,
            noise_share=share,
            decision=self.kernel.decision.value,
            shield_acted=memory.acted,
            reference_limited=is_limited or progress in (Progress.SLOWED, Progress.CUT_SHORT),
            learning=learning if self.link.is_alive else "restarting",
            steps=memory.steps,
            shielded_steps=memory.shielded,
            rejected_samples=report.rejected,
            plant_changes=report.changes,
            trajectory=progress.value,
            doubts=doubts,
            warnings=warnings_of(self.kernel, report, self.frame, self._unit),
        )

    @property
    def version(self) -> tuple[object, ...]:
        """Differs from an earlier one if the gain, its value or the newest certificate does."""
        report = self.report
        value = report.value is None or report.value.tobytes()
        return report.gain.tobytes(), value, next(iter(report.certificates))

    @property
    def worth_saving(self) -> bool:
        """Whether what has been learned is true to the parameter file."""
        report = self.report
        is_current = report.resets == self._orders.resets
        return is_current and not (self.kernel.memory.faults or report.found)

    @property
    def gain(self) -> Array:
        report = self.report
        K = static_gain(self.problem, report.found, report.gain) if report.found else report.gain
        return self.scaling.inverse.gain(K)

    @property
    def value(self) -> Array | None:
        """The learner's value matrix, in the units of the user's cost."""
        report = self.report
        if report.value is None or report.found:
            return None
        return self.scaling.inverse.form(report.value) * self.scaling.cost_unit(self.problem)

    @property
    def certificate(self) -> Certificate:
        """A copy of the newest certificate that vouches for the latest command."""
        report = self.report
        return self._in_user_units(
            report, report.certificates.get(self.kernel.certificate(newest=True))
        )

    @property
    def certificates(self) -> list[Certificate]:
        report = self.report
        return [self._in_user_units(report, c) for c in report.certificates.values()][: report.kept]

    def _in_user_units(self, report: Report, scaled: Certificate | None) -> Certificate:
        first = self._first  # the user's own numbers, untouched by rounding
        if (
            not scaled
            or scaled is list(report.certificates.values())[report.kept - 1]
            or report.found
        ):
            return replace(first, gain=first.gain.copy(), P=first.P.copy())
        return scaled.scaled(self.scaling.inverse)

    def backup_plan(self) -> Array:
        """Return a row of states for each coming step of the plan in force, if there is one."""
        states, pose = self.kernel.planned_states(), self.frame.pose
        if pose:
            states = pose.in_world(states, self.kernel.memory.plan.nominal.axes.heading)
        return self.frame.state + states * self._unit

    @property
    def margin(self) -> float:
        """1 at the operating point, 0 on the boundary, and negative outside.

        Plans have no radius, so for them this measures the way to the nearest limit on the state.
        """
        certificates, kernel = self.report.certificates, self.kernel
        y, in_force = view(kernel.memory.y, kernel.size), kernel.certificate(newest=False)
        if not kernel.tube and in_force in certificates and len(certificates[in_force].P) == len(y):
            return 1 - float(np.linalg.norm(certificates[in_force].root @ y))
        limits, size = self.problem.limits, self.problem.size
        used = limits.C[~limits.D.any(axis=1)].dot(y[:size] * self.scaling.state)
        room = 1 - float(used.max(initial=0))
        return -abs(room) if kernel.decision is Decision.OUTSIDE else max(room, 0.0)


def _free_range(problem: Problem, first: Certificate) -> Array:
    """Return a unit for each state without limits.

    It is the first ellipsoid's extent. Plans go far beyond that, so for them it is the distance at
    which the gain alone would reach a limit.
    """
    if problem.plants is None:
        return first.extent
    steepest = np.abs(problem.limits.under(first.gain)).max(axis=0)
    return 1 / np.maximum(steepest, 1 / FREE_EXTENTS / first.extent)

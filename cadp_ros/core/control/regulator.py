"""The control loop in the user's units."""

from contextlib import suppress
from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..learning.learner import LearningOptions
from ..pacing import HasTime, always
from ..plant.actuator import Actuator
from ..plant.frame import Frame
from ..plant.problem import Problem
from ..reference import waypoints
from ..reference.following import Follower
from ..reference.path import Path
from ..reference.repeats import RepeatedSetpoints
from ..safety.certificate import Certificate
from ..safety.ellipsoid_shield import Ellipsoid
from ..safety.tube import NoTubeError
from ..solver.request import Request
from .adaptation import adapted, static_gain
from .lag_watch import LagWatch
from .loop import Loop
from .planning_loop import PlanningLoop
from .status import Status, late_commands, suspected_lag
from .trim import Trim

ABSURD = 1e6  # a sample this many times beyond the limits is no use as data
FREE_EXTENTS = 100  # of the first ellipsoid, in the unit of a free state at most


class Regulator:
    """Checks and scales what goes into a `Loop`, and what comes out."""

    def __init__(
        self,
        frame: Frame,
        problem: Problem,
        first: Certificate,
        options: LearningOptions,
        region: str = "ellipsoid",
        coverage: float = 1.0,
    ) -> None:
        self.frame, self.problem, self._first = frame, problem, first
        self.scaling = scaling = frame.scaling(problem, _free_range(problem, first))
        options = replace(options, exploration=options.exploration / scaling.input)
        self._scaled_first, self._region, self._coverage = first.scaled(scaling), region, coverage
        self.loop = self._make_loop(scaling.problem(problem), self._scaled_first, options)
        self._lag_watch = LagWatch()
        self._state_unit, self._input_unit = scaling.state[: len(frame.state)], scaling.input
        self._last_command = frame.input
        self._repeats = RepeatedSetpoints(frame.sample_time)

    def _make_loop(self, problem: Problem, first: Certificate, options: LearningOptions) -> Loop:
        if self._region == "ellipsoid":
            return Loop(problem, first, options, self._coverage)
        return PlanningLoop(
            problem, first, options, self._coverage, from_data=self._region == "data"
        )

    def step(self, x: Any, proposal: Any = None) -> Array:
        """Return the safe command for the measured state x, nearest to `proposal` if given."""
        loop, y, wanted = self.loop, self._scaled_state(x), None
        if proposal is not None:
            proposal = _vector(proposal, self.problem.m, "the proposal")
            wanted = _tamed(np.clip(proposal - self.frame.input, -1e100, 1e100) / self._input_unit)
        loop.measure(y)
        u = loop.propose(wanted)
        command = proposal.copy() if u is wanted else u * self._input_unit + self.frame.input
        if loop.acted or loop.trim.active or not loop.options.shield:
            # Inside the safe set this only undoes rounding. Outside, it is all that is left.
            command = self._saturate(command)
            u = (command - self.frame.input) / self._input_unit
        if (delivered := self._delivered(command)) is not command:
            command, u = delivered, (delivered - self.frame.input) / self._input_unit
        self._commit(y, u)
        self._last_command = command
        return command.copy()

    def _delivered(self, command: Array) -> Array:
        """Return what reaches the plant of a command."""
        return command

    def is_safe(self, x: Any) -> bool:
        return self.loop.is_safe(self._scaled_state(x))

    @property
    def status(self) -> Status:
        suspected = self._lag_watch.detector.suspected
        advice = suspected_lag(suspected, self.frame.sample_time) if suspected else ""
        return Status.of(self.loop, self._state_unit, advice)

    def observe(self, x: Any, command: Any) -> None:
        """Learn from a state, and the command that another controller gave there."""
        u = (_vector(command, self.problem.m, "the command") - self.frame.input) / self._input_unit
        u = np.clip(u, -ABSURD, ABSURD)
        self.loop.measure(y := self._scaled_state(x))
        self.loop.propose()  # for the status alone
        self._commit(y, u)

    def _commit(self, y: Array, u: Array) -> None:
        loop = self.loop
        loop.commit(u)
        if loop.fault:
            loop.past.doubt_actuator()
        # To a history, a lag is one more unmeasured state, so none is looked for.
        if loop.fault or loop.paused or self.problem.history.depth:
            self._lag_watch.detector.interrupt()
        else:
            self._lag_watch.detector.record(y, u, loop.y[len(y) :])

    def maintain(self, has_time: HasTime = always) -> Request | None:
        """Do the slower work after a command. The result of a request goes to `loop.accept`."""
        if actuator := self._lag_watch.advance(self.loop, self.problem.actuator, has_time):
            with suppress(np.linalg.LinAlgError, NoTubeError):  # then it goes on as it is
                self._adapt(actuator)
        return self.loop.maintain(has_time)

    def _adapt(self, actuator: Actuator) -> None:
        """Go on in a loop for that actuator, which learns from the latest samples once more."""
        old, problem, first = self.loop, self.scaling.problem(self.problem), self._scaled_first
        is_declared = actuator == problem.actuator
        if not is_declared:
            problem, first = adapted(problem, first, actuator)
        loop = self._make_loop(problem, first, old.options)
        loop.take_over(old, self._lag_watch.detector.history)
        if is_declared:
            self._lag_watch = LagWatch()
        else:
            loop.misdeclared = late_commands(actuator, self.frame.sample_time)
        self.loop = loop

    def reset(self) -> None:
        """Forget all that was learned, also of the actuator and the load."""
        self._lag_watch = LagWatch()
        if self.loop.misdeclared:
            self._adapt(self.problem.actuator)
        self.loop.reset()
        self.loop.trim = Trim(self.loop.problem)

    def interrupt(self, held: Array | None = None, samples: int = 1) -> None:
        """Note that samples were missed, while `held` or else the last command acted."""
        if held is not None:
            self._last_command = held
            held = (held - self.frame.input) / self._input_unit
        self.loop.interrupt(held, samples)
        if held is not None:  # for how long is a guess
            self.loop.past.doubt_actuator()
        self._lag_watch.detector.interrupt()

    def set_reference(self, x: Any) -> None:
        deviation = self.frame.deviation(_vector(x, len(self._state_unit), "the reference"))
        reference = self.problem.history.spread(
            np.clip(deviation, -1e100, 1e100) / self._state_unit
        )
        loop = self.loop
        if self._repeats.is_new(reference, loop.steps, loop.follower):
            loop.follower = None
            if not np.array_equal(reference, loop.tracker.reference[: self.problem.n]):
                loop.tracker.reference = loop.problem.pad(reference)
                loop.refresh()

    def set_trajectory(
        self, times: Any, states: Any, *, given: Array | None = None, start: float = 0.0
    ) -> None:
        """Times are seconds from the next sample, and the robot waits until `start`.

        `given` marks the entries of `states` that count. Of the others, a position stays at its
        setpoint, and a velocity follows its position.
        """
        loop, frame, n = self.loop, self.frame, len(self._state_unit)
        times, states = waypoints.checked(times, states, n)
        if given is not None:
            states[~given] = np.nan
        points = waypoints.scaled(times, states, start, frame, self._state_unit, frame.velocities)
        is_beyond_reach = loop.tracker.limited and not loop.following
        setpoint = loop.tracker.goal if is_beyond_reach else loop.tracker.reference
        loop.follower = Follower(Path(points, setpoint[:n]), loop.follower, slowed=points.stretched)

    def set_weights(self, Q: Array, R: Array) -> None:
        """Q weighs the stacked state, as `Problem.Q` does."""
        self.problem = replace(self.problem, Q=Q, R=R)
        scaled = self.scaling.problem(self.problem)
        self.loop.set_weights(scaled.Q, scaled.R)

    def set_exploration(self, amplitude: Array) -> None:
        self.loop.exploration.amplitude = amplitude / self._input_unit
        self.loop.refresh()

    def set_fault(self, fault: str) -> None:
        """Name what is wrong with the loop around the controller, or nothing.

        While something is, the guarantee is void and no sample is learned from.
        """
        if fault and not self.loop.fault:
            self.loop.identifier.discard()
            self._lag_watch.detector.interrupt()
        self.loop.fault = fault

    @property
    def worth_saving(self) -> bool:
        """Whether what has been learned is true to the parameter file."""
        return not (self.loop.fault or self.loop.misdeclared)

    def set_paused(self, paused: bool) -> None:
        if paused != self.loop.paused:
            self.loop.identifier.discard()
            self._lag_watch.detector.interrupt()
            self.loop.paused = paused
            self.loop.refresh()

    @property
    def gain(self) -> Array:
        K = self.loop.learner.gain
        if self.loop.misdeclared:
            K = static_gain(self.problem, self.loop.problem.actuator, K)
        return self.scaling.inverse.gain(K)

    @property
    def value(self) -> Array | None:
        """The learner's value matrix, in the units of the user's cost."""
        P = self.loop.learner.value
        if P is None or self.loop.misdeclared:
            return None
        return self.scaling.inverse.form(P) * self.scaling.cost_unit(self.problem)

    @property
    def certificate(self) -> Certificate:
        """A copy of the certificate in force."""
        return self._in_user_units(self.loop.vouching)

    @property
    def certificates(self) -> list[Certificate]:
        return [self._in_user_units(e) for e in self.loop.ellipsoid_shield.ellipsoids]

    def _in_user_units(self, ellipsoid: Ellipsoid) -> Certificate:
        first = self._first  # the user's own numbers, untouched by rounding
        if ellipsoid is self.loop.ellipsoid_shield.first or self.loop.misdeclared:
            return replace(first, gain=first.gain.copy(), P=first.P.copy())
        return ellipsoid.certificate.scaled(self.scaling.inverse)

    def _scaled_state(self, x: Any) -> Array:
        x = _vector(x, len(self._state_unit), "the state")
        return _tamed(self.frame.deviation(x) / self._state_unit)

    def _saturate(self, command: Array) -> Array:
        frame, last = self.frame, self._last_command
        if self.problem.size > self.problem.n:
            command = np.minimum(
                np.maximum(command, last - frame.input_rate), last + frame.input_rate
            )
        return np.minimum(np.maximum(command, frame.input_min), frame.input_max)


def _free_range(problem: Problem, first: Certificate) -> Array:
    """Return a unit for each state without limits.

    It is the first ellipsoid's extent. Plans go far beyond that, so for them it is the distance at
    which the gain alone would reach a limit.
    """
    if problem.plants is None:
        return first.extent
    steepest = np.abs(problem.limits.under(first.gain)).max(axis=0)
    return 1 / np.maximum(steepest, 1 / FREE_EXTENTS / first.extent)


def _tamed(scaled: Array) -> Array:
    """Of an absurd vector keep only the direction. Screening keeps such a state out of the data."""
    if max(map(abs, scaled.tolist())) <= ABSURD:
        return scaled
    scaled = np.clip(scaled, -1e300, 1e300)
    return scaled / np.abs(scaled).max() * ABSURD


def _vector(value: Any, length: int, what: str) -> Array:
    try:
        vector = np.asarray(value)
        if vector.dtype.char != "d":
            vector = vector.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{what} must be {length} real numbers, not {value!r}") from None
    if vector.shape != (length,):
        raise InputError(f"{what} must be a 1-D array of {length} numbers, not of {vector.shape}")
    if not all(map(isfinite, vector.tolist())):
        raise InputError(f"{what} must be finite, not {vector.tolist()}; skip this sample")
    return vector

"""A trajectory's clock, which slows where the path is too fast and stops where it is unsafe."""

from collections.abc import Callable
from enum import Enum
from math import ceil
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..plant.limits import Limits
from ..plant.problem import Problem
from .nominal import Motions, Nominal
from .path import Path
from .reach import Line
from .tracking import NEGLIGIBLE, Tracker

STRIDE = 8  # samples between two looks ahead
JOIN = 4  # joining a path, or braking on it, takes one in so many of the horizon
CHANGES = np.array([2.0, 1.4, 1.15, 1.0, 0.85, 0.7, 0.5, 0.25, 0.08])  # of the rate, to try
FIRST_RATES = 0.75 ** np.arange(1, 15)
SLOWEST = 1e-3
NEARLY_LEAST = 1.05  # where no rate keeps the limits, the fastest of about the least excess
BEHIND = 0.02  # of a limit; a robot that is held back by more is waited for
YIELDING, RECOVERING, CREEPING = 0.6, 1.25, 0.02  # the ceiling's factors in a stride, and its least
FINENESS = 4  # points of the path for each sample, at which the limits are checked
PROBES, HALVINGS = 6, 6  # questions to the shield in one look, and to place a cut


class Progress(Enum):
    NONE = "none"
    FOLLOWING = "following"
    SLOWED = "slowed"
    CUT_SHORT = "cut short"
    DONE = "done"


class Surroundings(NamedTuple):
    """What the loop knows at a look ahead."""

    problem: Problem
    tracker: Tracker
    K: Array
    limits: Limits  # to aim at
    may_rest: Callable[[Line], bool]  # at the line's end


class Follower:
    """Gives the goal of each sample. It outlives models, gains and loops."""

    def __init__(self, path: Path, previous: "Follower | None", *, slowed: bool) -> None:
        self.path, self.running = path, True
        self.point: Array | None = None  # where to rest if it ended now
        self._slowed, self._abandoned, self._begun = slowed, False, False
        self._time, self._rate, self._ceiling, self._held_back = 0.0, 1.0, 1.0, False
        self._safe_until, self._first_usage = 0.0, -np.inf
        self._motion: Motions | None = None
        self._step = self._settling = 0  # within that motion, and since the path's end
        self._nominal: Nominal | None = None
        # The reference, and the nominal state and input, at the next sample.
        self._next: tuple[Array, Array, Array] | None = None
        if previous and previous.running:  # it goes on from there, without a jolt
            self._next, self._nominal, self.point = (
                previous._next,
                previous._nominal,
                previous.point,
            )

    @property
    def progress(self) -> Progress:
        if self.path.is_cut or self._abandoned:
            return Progress.CUT_SHORT
        if not self.running:
            return Progress.DONE
        return Progress.SLOWED if self._slowed else Progress.FOLLOWING

    def abandon(self) -> None:
        self.running, self._abandoned = False, True
        if self.point is not None:
            self.point = self.point * self.path.stays

    def skip(self, samples: int) -> None:
        """The robot moves on through a short gap, and so does the clock. It waits out the rest."""
        if self._motion is not None:
            kept = min(samples, 2 * STRIDE - self._step)
            self._slowed |= kept < samples and self._time < self.path.end
            self._move(self._motion, kept)

    def note_hindrance(self, error: Array) -> None:
        """Hear that the wanted command was not sent, at this distance from the goal."""
        is_position = self.path.is_position
        self._held_back |= bool(np.abs(error[: len(is_position)][is_position]).max() > BEHIND)

    def aim(self, y: Array, around: Callable[[], Surroundings]) -> tuple[Array, Array]:
        """Return this sample's goal, and the f of ``u = K y + f``. The clock moves on."""
        if self._motion is None or self._step >= STRIDE or self._is_stale(around()):
            self._look_ahead(y[: len(self.path.is_position)], around())
        assert self._motion and self._nominal and self._next
        reference, state, u = self._next
        self.point = reference * self.path.is_position
        aim = self._nominal.aim(self.point, state, u)
        has_arrived = self._time >= self.path.end
        self._move(self._motion, 1)
        if has_arrived:
            self._finish(self._nominal, np.abs(self._next[1] - state).max())
        return aim

    def _finish(self, nominal: Nominal, speed: float) -> None:
        """Leave the last point to the tracker, once the nominal motion has died down."""
        self._settling += 1
        if speed < NEGLIGIBLE / nominal.horizon or self._settling > nominal.horizon // JOIN:
            last = self.path.at(np.array(self.path.end))
            self.running, ends_early = False, self.path.is_stop or self.path.is_cut
            self.point = nominal.rest(last * self.path.stays) if ends_early else last

    def _move(self, motion: Motions, samples: int) -> None:
        self._step = k = self._step + samples
        self._time, self._rate = float(motion.times[k]), float(motion.rates[k])
        self._next = motion.references[k], motion.states[k], motion.inputs[k]

    def _is_stale(self, around: Surroundings) -> bool:
        return not (self._nominal and self._nominal.is_for(around.tracker, around.K))

    def _look_ahead(self, measured: Array, around: Surroundings) -> None:
        if self._nominal is None or self._is_stale(around):
            self._nominal = Nominal(around.problem, around.tracker, around.K)
        nominal, path, problem = self._nominal, self.path, around.problem
        reference, state, u = self._next or (measured, nominal.state_at(measured), np.zeros(1))
        if len(state) != problem.size:  # the loop has another actuator now
            state = np.append(state[: problem.n], np.resize(u, problem.size - problem.n))
        if not self._begun:
            path.begin(reference, nominal.horizon / JOIN)
            here = reference * path.is_position
            if not around.may_rest(nominal.line_to(here)):
                self._first_usage = nominal.usage_at_rest(here, around.limits).max() + NEGLIGIBLE
        if not path.is_cut and not path.is_stop:
            self._survey(nominal, around)
        self._motion = self._fastest(nominal, state, around.limits)
        self._begun, self._step = True, 0
        self._move(self._motion, 0)

    def _fastest(self, nominal: Nominal, state: Array, limits: Limits) -> Motions:
        """Return the motion on the fastest clock that keeps the limits."""
        if self._held_back:
            self._ceiling = max(YIELDING * min(self._rate, self._ceiling), CREEPING)
        elif self._step >= STRIDE:
            self._ceiling = min(RECOVERING * self._ceiling, 1.0)
        self._held_back, path, time = False, self.path, self._time
        is_waiting = time + STRIDE <= path.start
        sets_out = time <= path.start  # so the rate may jump

        def tried(targets: Array) -> Motions:
            rates = targets if sets_out else np.full(len(targets), self._rate)
            return nominal.motions(path, state, time, rates, targets, limits)

        targets = np.array([1.0 if is_waiting else self._ceiling])
        motions, best = tried(targets), 0
        if motions.excess[0] > 0 and not is_waiting and time < path.end:
            slower = FIRST_RATES if sets_out else self._rate * CHANGES
            targets = np.append(targets, np.maximum(slower[slower < self._ceiling], SLOWEST))
            motions = tried(targets)
            best = int(np.argmax(motions.excess <= NEARLY_LEAST * motions.excess.min()))
        self._slowed |= bool(targets[best] < 1) and time < path.end and not path.is_stop
        return Motions(*(part[best] for part in motions))

    def _survey(self, nominal: Nominal, around: Surroundings) -> None:
        """Cut the path before the first coming point at which the robot could not rest."""
        path, safe = self.path, self._safe_until
        until = min(self._time + nominal.horizon, path.end)
        if until <= safe:
            return
        times = np.linspace(safe, until, ceil(FINENESS * (until - safe)) + 1)[1:]
        usage = nominal.usage_at_rest(path.at(times), around.limits).max(axis=1)
        # The shield is asked at a few points, and at the one that comes nearest to a limit.
        spacing = max(FINENESS * STRIDE, len(times) // PROBES)
        probes = {*range(len(times) - 1, 0, -spacing), int(usage.argmax())}
        for k in sorted({*probes, *np.flatnonzero(usage > 1)[:1]}):
            if not self._is_safe(times[k], nominal, around):
                unsafe = times[k]
                for _ in range(HALVINGS):
                    middle = (safe + unsafe) / 2
                    is_safe = self._is_safe(middle, nominal, around)
                    safe, unsafe = (middle, unsafe) if is_safe else (safe, middle)
                braking = min(self._rate * nominal.horizon / JOIN, safe - self._time)
                path.cut(safe, braking)
                return
            safe = times[k]
        self._safe_until = until

    def _is_safe(self, time: float, nominal: Nominal, around: Surroundings) -> bool:
        """A path may start where the robot cannot rest, if it comes no nearer to a limit."""
        point = self.path.at(np.array(time))
        usage = nominal.usage_at_rest(point, around.limits).max()
        if usage <= 1 and around.may_rest(nominal.line_to(point)):
            self._first_usage = -np.inf
            return True
        return bool(usage <= self._first_usage)

"""A trajectory's clock, which slows where the path is too fast and stops where it is unsafe."""

from enum import Enum
from math import ceil
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..law.guide import Guide
from ..plant.limits import Limits
from ..step.binding import Step, view
from ..step.library import lib
from ..step.samples import Sample
from ..step.tables import Law, Table
from .nominal import Motions, Nominal
from .path import Path

NEGLIGIBLE = 1e-3  # scaled
SHORTEST_STRIDE, STRIDES = 8, 16  # samples between two looks ahead, and looks in a long horizon
JOIN = 4  # joining a path, or braking on it, takes one in so many of the horizon
CHANGES = np.array([2.0, 1.4, 1.15, 1.05, 1.0, 0.85, 0.7, 0.5, 0.25, 0.08])  # of the rate, to try
FIRST_RATES = np.append(0.9, 0.75 ** np.arange(1, 14))
SLOWEST = 1e-3
NEARLY_LEAST = 1.05  # where no rate keeps the limits, the fastest of about the least excess
FINENESS = 4  # points of the path for each sample, at which the limits are checked
PROBES, HALVINGS = 6, 6  # questions to the shield in one look, and to place a cut


class Progress(Enum):
    NONE = "none"
    FOLLOWING = "following"
    SLOWED = "slowed"
    CUT_SHORT = "cut short"
    DONE = "done"


class Surroundings(NamedTuple):
    """What the learner knows at a sample."""

    sample: Sample
    guide: Guide
    limits: Limits  # to aim at
    shield: Law


class Follower:
    """Makes the `table` of the coming samples. It outlives models, gains and actuators.

    Each sample takes `catch_up`, and then `advance`.
    """

    def __init__(
        self, number: int, path: Path, previous: "Follower | None", *, slowed: bool
    ) -> None:
        self.number, self.path, self.running = number, path, True
        self.table: Table | None = None
        self._slowed, self._abandoned, self._begun = slowed, False, False
        self._time, self._rate = 0.0, 1.0
        self._safe_until, self._first_usage = 0.0, -np.inf
        self._motion: Motions | None = None
        self._clock = self._step = self._settling = 0  # the step's, within the motion, past its end
        self._nominal: Nominal | None = None
        self._stride = SHORTEST_STRIDE
        self._now: tuple[Array, Array, Array] | None = None  # the reference, state and input
        self._slope: Array | float = 0.0  # of that reference
        if previous and previous.running:  # it goes on from there, without a jolt
            self._now, self._nominal = previous._now, previous._nominal
            self._slope = previous._slope

    @property
    def progress(self) -> Progress:
        if self.path.is_cut or self._abandoned:
            return Progress.CUT_SHORT
        if not self.running:
            return Progress.DONE
        return Progress.SLOWED if self._slowed else Progress.FOLLOWING

    def forget_motion(self) -> None:
        """Withdraw the table, which is for another actuator. The next sample gets a new one."""
        if self.running:
            self.table = self._nominal = None

    def catch_up(self, sample: Sample) -> None:
        """Move on to the sample. The robot moves on through a short gap, and so does the clock."""
        passed, self._clock = int(sample.clock) - self._clock, int(sample.clock)
        if self.running and sample.ended >= self.number:
            self.running, self._abandoned = False, True
        if not self.running or self._motion is None:
            return
        self._slowed |= passed > lib.CADP_KEPT_SCHEDULE and self._time < self.path.end
        self._move(self._motion, min(self._step + passed, len(self._motion.times) - 2))

    def advance(self, around: Surroundings) -> None:
        nominal = self._nominal
        is_stale = not nominal or nominal.guide is not around.guide
        if not nominal or is_stale:
            self._nominal = nominal = Nominal(around.guide)
        nominal.origin = around.sample.origin
        self._stride = max(SHORTEST_STRIDE, nominal.horizon // STRIDES)
        if is_stale or self.table is None or self._step >= self._stride:
            self._look_ahead(nominal, around)
        if self._time >= self.path.end:
            self._finish(nominal)

    def _finish(self, nominal: Nominal) -> None:
        """Leave the last point as the setpoint, once the nominal motion has died down."""
        assert self._motion
        speed = np.abs(np.diff(self._motion.states[self._step : self._step + 2], axis=0)).max()
        self._settling += 1
        if speed < NEGLIGIBLE / nominal.horizon or self._settling > nominal.horizon // JOIN:
            last = self.path.at(np.array(self.path.end))
            self.running, ends_early = False, self.path.is_stop or self.path.is_cut
            end = nominal.rest(last * self.path.stays) if ends_early else last
            self._hand_over(np.zeros((0, len(end))), np.zeros((0, len(nominal.origin))), end)

    def _hand_over(self, points: Array, aims: Array, end: Array) -> None:
        fields = {"points": points, "aims": aims, "end": end}
        self.table = Table.of(
            "cadp_motion", fields | {"trajectory": self.number, "start": self._clock}
        )

    def _move(self, motion: Motions, step: int) -> None:
        self._step = step
        self._time, self._rate = float(motion.times[step]), float(motion.rates[step])
        self._now = motion.references[step], motion.states[step], motion.inputs[step]
        self._slope = motion.references[step + 1] - motion.references[step]

    def _look_ahead(self, nominal: Nominal, around: Surroundings) -> None:
        path, problem = self.path, around.guide.problem
        measured = around.sample.y[: len(path.is_position)]
        reference, state, u = self._now or (measured, nominal.state_at(measured), np.zeros(1))
        if len(state) != problem.size:  # the learner has found another actuator
            state = np.append(state[: problem.n], np.resize(u, problem.size - problem.n))
        shield = Step(around.shield)
        view(shield.memory.load.trim, problem.m)[:] = around.sample.trim
        if not self._begun:
            # A vehicle's speeds are in its own axes, so no state is the velocity of its place.
            path.begin(reference, nominal.horizon / JOIN, self._slope if problem.pose else 0.0)
            here = reference * path.is_position
            if not shield.may_rest(nominal.whole_rest(here)):
                self._first_usage = nominal.usage_at_rest(here, around.limits).max() + NEGLIGIBLE
        if not path.is_cut and not path.is_stop:
            self._survey(nominal, around.limits, shield)
        self._motion = motion = self._fastest(nominal, state, around.limits)
        self._begun = True
        self._move(motion, 0)
        points = motion.references[: nominal.horizon] * path.is_position
        aims = np.hstack([motion.states, motion.inputs])[: len(points)]
        self._hand_over(points, aims, points[-1] * path.stays)

    def _fastest(self, nominal: Nominal, state: Array, limits: Limits) -> Motions:
        """Return the motion on the fastest clock that keeps the limits."""
        path, time = self.path, self._time
        sets_out = time <= 0  # so the rate may jump

        def tried(targets: Array) -> Motions:
            rates = targets if sets_out else np.full(len(targets), self._rate)
            return nominal.motions(path, state, time, rates, targets, limits)

        targets = np.ones(1)
        motions, best = tried(targets), 0
        if motions.excess[0] > 0 and time < path.end:
            slower = FIRST_RATES if sets_out else self._rate * CHANGES
            targets = np.append(targets, np.maximum(slower[slower < 1], SLOWEST))
            motions = tried(targets)
            best = int(np.argmax(motions.excess <= NEARLY_LEAST * motions.excess.min()))
        self._slowed |= bool(targets[best] < 1) and time < path.end and not path.is_stop
        return Motions(*(part[best] for part in motions))

    def _survey(self, nominal: Nominal, limits: Limits, shield: Step) -> None:
        """Cut the path before the first coming point at which the robot could not rest."""
        path, safe = self.path, self._safe_until
        until = min(self._time + nominal.horizon, path.end)
        if until <= safe:
            return
        times = np.linspace(safe, until, ceil(FINENESS * (until - safe)) + 1)[1:]
        usage = nominal.usage_at_rest(path.at(times), limits).max(axis=1)
        # The shield is asked at a few points, and at the one that comes nearest to a limit.
        spacing = max(FINENESS * self._stride, len(times) // PROBES)
        probes = {*range(len(times) - 1, 0, -spacing), int(usage.argmax())}
        for k in sorted({*probes, *np.flatnonzero(usage > 1)[:1]}):
            if not self._is_safe(times[k], nominal, limits, shield):
                unsafe = times[k]
                for _ in range(HALVINGS):
                    middle = (safe + unsafe) / 2
                    is_safe = self._is_safe(middle, nominal, limits, shield)
                    safe, unsafe = (middle, unsafe) if is_safe else (safe, middle)
                braking = min(self._rate * nominal.horizon / JOIN, safe - self._time)
                path.cut(safe, braking)
                return
            safe = times[k]
        self._safe_until = until

    def _is_safe(self, time: float, nominal: Nominal, limits: Limits, shield: Step) -> bool:
        """A path may start where the robot cannot rest, if it comes no nearer to a limit."""
        point = self.path.at(np.array(time))
        usage = nominal.usage_at_rest(point, limits).max()
        if usage <= 1 and shield.may_rest(nominal.whole_rest(point)):
            self._first_usage = -np.inf
            return True
        return bool(usage <= self._first_usage)

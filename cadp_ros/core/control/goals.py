"""What the robot has been asked for: a setpoint, a trajectory, a stream, or to stay where it is."""

from collections.abc import Iterator
from typing import NamedTuple

from ...errors import InputError
from ..arrays import Array
from ..plant.frame import Frame
from ..plant.pose import short_way
from ..reference.following import Progress
from ..reference.repeats import RepeatedSetpoints
from ..reference.stream import Stream
from ..reference.waypoints import Waypoints
from ..step.binding import Step, view
from .messages import Link, Report, Trajectory

# A stream's trajectories last no longer than this, and follow each other as soon.
SHORT_SECONDS, SHORT_SAMPLES = 0.5, 10
MOST_WAITING = 256  # trajectories


class Waiting(NamedTuple):
    number: int
    start: float  # the clock at its time zero
    points: Waypoints
    may_stream: bool


class Goals:
    """Trajectories are numbered from 1 as they come."""

    def __init__(self, kernel: Step, frame: Frame, unit: Array) -> None:
        self._kernel, self._frame, self._unit = kernel, frame, unit
        self._stays = frame.stays
        self._short = max(SHORT_SECONDS / frame.sample_time, SHORT_SAMPLES)
        self._repeats = RepeatedSetpoints(frame.sample_time)
        self.waiting: list[Waiting] = []
        self._stream: Stream | None = None  # or what may become one
        self._streamed = 0  # the latest trajectory that was part of a stream
        self._is_streaming = False
        self._set_out = 0  # the clock at the present trajectory's time zero
        self.newest = self.trajectory = 0  # the present one is 0 under a setpoint

    @property
    def is_parked(self) -> bool:
        return bool(self._kernel.memory.goal.is_parked)

    @property
    def _reference(self) -> Array:
        return view(self._kernel.memory.goal.reference, len(self._unit))

    @property
    def _setpoint(self) -> Array:
        """For what a trajectory leaves open."""
        goal = self._kernel.memory.goal
        if self._is_streaming and self._stream:
            return self._stream.end
        return view(goal.aim if goal.is_limited else goal.reference, len(self._unit)).copy()

    @property
    def _reading(self) -> Array:
        return view(self._kernel.memory.y, len(self._unit)).copy()

    def set_reference(self, x: Array) -> None:
        steps, is_running = self._kernel.memory.steps, self.is_following or bool(self.waiting)
        latest = self.newest if self.has_trajectory else 0
        if self._repeats.is_new(x.copy(), steps, latest, is_running):
            self.end_trajectory()
            self._kernel.aim_at(x)

    def stop(self) -> None:
        """Drop all that was asked for, and rest near the next reading."""
        self.end_trajectory()
        goal = self._kernel.memory.goal
        goal.must_stop = goal.is_parked = True

    def start_anew(self) -> bool:
        """Stop, since the world has been reset. Say whether a goal was dropped."""
        if is_dropped := self._kernel.start_anew():
            self.end_trajectory()
        return is_dropped

    def schedule(self, points: Waypoints, start: float, *, may_stream: bool) -> None:
        """Take a trajectory whose time zero is `start` samples after the next one."""
        start += self._kernel.memory.clock + 1
        earlier = [waiting for waiting in self.waiting if waiting.start < start]
        if len(earlier) >= MOST_WAITING:
            raise InputError(f"{MOST_WAITING} trajectories wait for their stamps; send fewer")
        self.newest += 1
        self._kernel.memory.goal.asked_at = -1
        self.waiting = [*earlier, Waiting(self.newest, start, points, may_stream)]

    def end_trajectory(self) -> None:
        self._cut_short()
        self.trajectory = 0

    def fall_back(self) -> None:
        """The robot may be anywhere by now, and must not set off by itself."""
        if self._frame.starts_held:
            self.stop()
            return
        if self._kernel.memory.goal.is_following and self.is_following:
            self._reference[:] *= self._stays
        self.trajectory = self.newest * self.has_trajectory
        self._cut_short()

    def _cut_short(self) -> None:
        if self._is_streaming:
            self._reference[:], self._streamed = self._place * self._stays, 0
        self._kernel.memory.goal.ended = self.newest
        self.waiting, self._stream, self._is_streaming = [], None, False

    @property
    def is_watched(self) -> bool:
        """Whether the goal ends at a jump of the readings. Otherwise that counts as a push."""
        return self.is_parked or self._frame.starts_held

    @property
    def jumps(self) -> int:
        """Those of the readings at which the step has dropped the goal."""
        return int(self._kernel.memory.goal.jumps)

    def receive(self, x: Array) -> bool:
        """Show the step the next sample, and return false if that gets no command of its own."""
        jumps, is_taken = self.jumps, self._kernel.receive(x)
        if self.jumps != jumps:  # the step has set the place to stop at
            self._is_streaming, self._streamed = False, 0
            self.end_trajectory()
        return is_taken

    def prepare(self, x: Array, link: Link) -> list[Trajectory]:
        """Set the goal for the received sample x. Return the trajectories that are due."""
        kernel, due = self._kernel, list(self.release(link))
        if stream := self._stream:
            clock, reading = kernel.memory.clock + 1, self._frame.deviation(x) / self._unit
            if pose := self._frame.pose:  # it goes on from the last reading, as in the step
                last = kernel.memory.y[pose.heading]
                reading[pose.heading] = last + short_way(reading[pose.heading] - last)
            stream.note(reading)
            if self._is_streaming and stream.is_over(clock):
                self._reference[:], self._is_streaming = stream.end, False
            elif self._is_streaming:
                self._reference[:] = stream.advance(clock)
            elif clock - stream.taken > self._short + 1:
                self._stream = None
        return due

    def release(self, link: Link) -> Iterator[Trajectory]:
        """Begin those whose time has come. Until then, the present goal stands."""
        memory = self._kernel.memory
        while self.waiting and self.waiting[0].start < memory.clock + 1.5:
            if memory.goal.must_stop:  # only the next reading tells where the other joints are
                return
            number, start, points, may_stream = self.waiting.pop(0)
            points = points._replace(times=points.times + start - (memory.clock + 1))
            setpoint = self._setpoint
            self.trajectory, memory.goal.is_parked = number, False
            if self._is_streaming:
                self._reference[:] = self._place
            if may_stream and self._suits_stream(points):
                self._stream = self._stream or Stream(memory.clock, self._reading, setpoint)
                self._stream.take(memory.clock, points, self._in_world(link.report().lead))
            else:
                self._stream = None
            self._is_streaming = bool(self._stream and self._stream.has_begun)
            if self._is_streaming:
                self._streamed = memory.goal.ended = number
            else:
                self._set_out = memory.clock + 1
                yield Trajectory(number, self._set_out, points, setpoint)

    def _in_world(self, lead: Array) -> Array:
        """Take a map on states out of a vehicle's own axes."""
        if not (pose := self._frame.pose):
            return lead
        heading = self._kernel.memory.y[pose.heading]
        return pose.turned(pose.turned(lead, heading).T, heading).T

    def _suits_stream(self, points: Waypoints) -> bool:
        """Several points that get the time to run are a path, and no window on one."""
        memory, times = self._kernel.memory, points.times
        if not (memory.steps and len(times) and times[-1] <= self._short + 0.5):
            return False
        return (
            len(times) == 1
            or not self._stream
            or memory.clock - self._stream.taken <= times[-1] / 2
        )

    @property
    def has_trajectory(self) -> bool:
        """Whether the latest request was one, even if it waits or is over."""
        return bool(self.trajectory or self.waiting)

    @property
    def is_following(self) -> bool:
        return self._is_streaming or self.trajectory > self._kernel.memory.goal.ended

    def is_waiting(self, number: int) -> bool:
        return any(waiting.number == number for waiting in self.waiting)

    @property
    def lacks_motion(self) -> bool:
        """Whether the learner is behind with the trajectory's next table."""
        table, clock = self._kernel.law.motion, self._kernel.memory.clock
        if self._is_streaming or not self.is_following:
            return False
        if not table or table.trajectory != self.trajectory:
            return bool(clock >= self._set_out)
        return bool(0 < table.rows <= 3 * (clock - table.start))

    @property
    def _place(self) -> Array:
        if self._is_streaming and self._stream:
            return self._stream.at(self._kernel.memory.clock)
        return self._reference.copy()

    @property
    def desired(self) -> Array:
        """The state that is asked for at the latest sample, in the user's units."""
        frame, goal, desired = self._frame, self._kernel.memory.goal, self._place
        if self._is_streaming and self._stream:
            desired += self._stream.velocities
        elif goal.is_following:
            velocities = list(frame.velocities)
            desired[velocities] = view(goal.aim, len(desired))[velocities]
        return frame.state + desired * self._unit

    def progress(self, report: Report) -> Progress:
        if self.waiting and not self.is_following:
            return Progress.FOLLOWING
        if not self.trajectory:
            return Progress.NONE
        if self.trajectory == self._streamed:
            if self._kernel.memory.goal.is_limited:
                return Progress.SLOWED if self._is_streaming else Progress.CUT_SHORT
            return Progress.FOLLOWING if self._is_streaming else Progress.DONE
        progress = report.progress if report.trajectory == self.trajectory else Progress.FOLLOWING
        return progress if self.is_following or progress is Progress.DONE else Progress.CUT_SHORT

"""From the poses of a goal or a path to what a vehicle's regulator takes."""

from collections.abc import Iterator

import numpy as np

from ..config.settings import Settings
from ..config.space import height_of
from ..core.arrays import Array
from ..core.control.guard import Guard, Proposals
from ..core.control.regulator import Regulator
from ..core.reference import route, timing
from ..core.reference.demands import HEADING, Demands
from ..core.reference.repeats import RepeatedSetpoints
from ..errors import InputError
from .poses import Poses

FARTHEST = 1e9  # metres
UNTURNED = 1e-12  # of a quaternion's w; one whose other entries are smaller is the identity


class Navigator:
    """Call its methods once the regulator has had a state. `frame` is that state's, if known."""

    def __init__(self, settings: Settings, regulator: Regulator, guard: Guard | None) -> None:
        self._regulator, self._guard, self._period = regulator, guard, settings.sample_time
        height = height_of(settings)
        self._demands = Demands(regulator.frame, regulator.problem, regulator.scaling, height)
        self.has_height = height is not None
        self.command = regulator.frame.input  # the latest
        self._number = -1  # of the latest path's trajectory
        self.forget()

    def forget(self) -> None:
        """Take the next path as new, even if it repeats the last."""
        self._repeats = RepeatedSetpoints(self._period)

    def go_to(self, goal: Poses, frame: str) -> None:
        _check(goal, frame)
        (pose,), rest = self._coordinates(goal.rows), self._rest()
        entries = self._demands.coordinates
        rest[entries] = np.where(np.isnan(pose), rest[entries], pose)
        self._regulator.goals.end_trajectory()  # or an earlier goal, sent again, might not end it
        (self._guard or self._regulator).set_reference(rest)
        self.forget()

    def follow(self, path: Poses, frame: str) -> Iterator[None]:
        """Do the work in steps. Only the last one changes what the vehicle does."""
        regulator, goals, demands = self._regulator, self._regulator.goals, self._demands
        if not len(path.rows):
            goals.stop()
            self.forget()
            return
        _check(path, frame)
        poses = self._coordinates(path.rows)
        # A planner that has no use for orientations sends the identity, but perhaps for its goal.
        is_unturned = np.abs(path.rows[:, 3:6]).max(axis=1) <= UNTURNED * np.abs(path.rows[:, 6])
        if is_unturned[:-1].all():
            poses[is_unturned, HEADING] = np.nan
        steps, is_running = regulator.kernel.memory.steps, goals.is_following
        if not self._repeats.is_new(path.rows, steps, 1, is_running and self.has_path):
            return
        yield

        steps, rest, entries = regulator.kernel.memory.steps, self._rest(), demands.coordinates
        here = goals.desired if goals.is_following else regulator.reading
        rates = demands.rates(regulator.reading, self.command)
        points = route.curve(poses, here[entries], rest[entries], is_under_way=goals.is_following)
        along = route.distances(points)
        if along[-1] < route.SPACING / route.FEWEST:  # it is there already
            rest[entries] = points[-1]
            regulator.set_trajectory([0.0], [rest], may_stream=False)
        else:
            yield
            allowed = []
            for block in timing.bounds(points, demands):
                allowed.append(block)
                yield
            times, rates = timing.fastest(points, np.vstack(allowed), rates)
            # The vehicle has gone on meanwhile, and does so until the next sample.
            passed = (regulator.kernel.memory.steps + 1 - steps) * self._period
            start = -np.interp(passed * np.linalg.norm(route.as_lengths(rates[0])), along, times)
            states = demands.states(rest, points, rates)
            regulator.set_trajectory(times, states, start=start, may_stream=False)
        self._number = goals.newest

    @property
    def has_path(self) -> bool:
        """Whether the regulator's trajectory is a path that was timed here."""
        return self._regulator.goals.trajectory == self._number

    def _rest(self) -> Array:
        """Return the state that stands for whatever a pose leaves open."""
        is_piloted = self._guard and self._guard.state is Proposals.FOLLOWED
        regulator = self._regulator
        return self._demands.at_rest(regulator.reading if is_piloted else regulator.goals.desired)

    def _coordinates(self, rows: Array) -> Array:
        """Tools for the plane send a height of zero, so that is none. Nor is a zero quaternion."""
        sizes = np.abs(rows[:, 3:]).max(axis=1)
        x, y, z, w = rows[:, 3:].T / np.where(sizes, sizes, np.nan)
        headings = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
        heights = rows[:, 2] * (1 if rows[:, 2].any() else np.nan)
        return np.column_stack([rows[:, :2], headings, heights][: 2 + self.has_height])


def _check(poses: Poses, frame: str) -> None:
    """An empty frame is the state's."""
    others = sorted({name.lstrip("/") for name in poses.frames} - {"", frame.lstrip("/")})
    if frame and others:
        raise InputError(
            f"it is in the frame '{others[0]}', but the state is in '{frame}'; transform it to "
            f"'{frame}', or in RViz make that the Fixed Frame"
        )
    for k in np.flatnonzero(~(np.abs(poses.rows) < FARTHEST).all(axis=1))[:1]:
        position, orientation = poses.rows[k, :3].tolist(), poses.rows[k, 3:].tolist()
        raise InputError(
            f"pose {k} has the position {position} and the orientation {orientation}; send finite "
            f"numbers, below {FARTHEST:g}"
        )

"""What a regulator and its learner tell each other, besides samples and laws.

Each message is whole, and replaces the one before it. So one that is lost or repeated does no harm.
"""

from typing import Any, NamedTuple, Protocol

from ..arrays import Array
from ..plant.actuator import Actuator
from ..reference.following import Progress
from ..reference.waypoints import Waypoints
from ..safety.certificate import Certificate
from ..solver.request import Request, Result
from ..step.binding import Step
from ..step.samples import Ring


class Trajectory(NamedTuple):
    number: int
    clock: int  # of the sample at its time zero
    points: Waypoints
    setpoint: Array  # for what the points leave open


class Orders(NamedTuple):
    """In scaled units."""

    Q: Array
    R: Array
    paused: bool = False
    resets: int = 0
    reset_at: int = 0  # the last step before the latest reset
    trajectory: Trajectory | None = None
    answer: tuple[int, Result] | None = None  # with the number of its request


class Report(NamedTuple):
    """In scaled units, and for the actuator that the learner goes by."""

    samples: int  # that it has taken from the ring
    gain: Array
    lead: Array  # of a moving setpoint, from its slope
    value: Array | None
    certificates: dict[int, Certificate]  # by serial number; the kept ones first, the newest first
    kept: int
    coverages: tuple[float, float]  # of plans, and of ellipsoids
    settled: bool
    excitation: float
    rejected: int
    changes: int
    dropped: int
    resets: int
    widened: Array
    found: Actuator | None  # in place of the declared one
    suspected: Actuator | None
    trajectory: int
    progress: Progress
    failures: tuple[str, ...]  # in words
    request: tuple[int, Request] | None
    stored: dict[str, Any]  # what `learned_state` keeps


class Link(Protocol):
    """The way to a learner. No robot ever waits for one that is in another process."""

    ring: Ring

    @property
    def is_alive(self) -> bool: ...

    def tell(self, orders: Orders) -> None: ...

    def hand_over(self, kernel: Step) -> None:
        """Let the step go by the latest law."""

    def await_law(self, step: int) -> bool:
        """Wait for a law, but only while the steps are far ahead of real time. Say if one came."""

    def report(self) -> Report: ...

    def advance(self) -> tuple[int, Request] | None:
        """Give it the chance to learn, and return the request that it wants answered."""

"""What vouches for a command."""

from enum import Enum
from typing import Protocol

from ..arrays import Array


class Decision(Enum):
    FIRST_CERTIFICATE = "first certificate"
    LEARNED_CERTIFICATE = "learned certificate"
    RETIRED_CERTIFICATE = "retired certificate"  # no longer kept, but it still holds the state
    NEW_PLAN = "new plan"  # it starts with the wanted command
    NEAREST_PLAN = "nearest plan"  # it starts as near to that as the planner could find
    ANY_PLAN = "any plan"  # found without regard to the wanted command
    LAST_PLAN = "last plan"  # no new one was verified
    OUTSIDE = "outside"  # nothing does


PLANNED = (Decision.NEW_PLAN, Decision.NEAREST_PLAN, Decision.ANY_PLAN, Decision.LAST_PLAN)


class Shield(Protocol):
    """What either shield tells of itself."""

    @property
    def decision(self) -> Decision:
        """What vouched for the latest command."""

    @property
    def inside(self) -> bool:
        """Whether anything did."""

    @property
    def coverage(self) -> float:
        """For what share of the declared noise, at most 1."""

    def is_safe(self, y: Array) -> bool:
        """Say whether the next command would be safe at y, however the state got there."""

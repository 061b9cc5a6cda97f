"""What vouches for a command."""

from enum import Enum


class Decision(Enum):
    FIRST_CERTIFICATE = "first certificate"
    LEARNED_CERTIFICATE = "learned certificate"
    RETIRED_CERTIFICATE = "retired certificate"  # no longer kept, but it still holds the state
    OUTSIDE = "outside"  # nothing does

"""What a controller asks of the solver, and what it gets back."""

from dataclasses import dataclass, field
from enum import IntEnum

from ..arrays import Array
from ..plant.limits import Limits
from .sdp import SdpOptions

METHODS = ("robust", "paper")  # that ask the solver
MOST_STATES = {"robust": 64, "paper": 24, "none": 64}  # for each `learning.method`
MOST_INPUTS = 32
MOST_SAMPLES = 10_000
MOST_LIMITS = 1_000
LARGEST_ENTRY = 1e50  # of any matrix, so that products of a few do not overflow


class Status(IntEnum):
    """The numbers are those of the EvaluatePolicy action."""

    UNSET = 0
    SOLVED = 1
    MALFORMED = 2
    OVERSIZED = 3
    INFEASIBLE = 4
    UNEXCITED = 5
    FAILED = 6
    CANCELED = 7


@dataclass(frozen=True)
class Request:
    """Samples of the closed loop under `gain`, with all else that evaluating it takes."""

    method: str
    B: Array  # (n, m)
    Q: Array  # (n, n)
    R: Array  # (m, m)
    gain: Array  # (m, n)
    limits: Limits
    state: Array  # (n,) the ellipsoid must hold it
    samples: Array  # (N, n)
    successors: Array  # (N, n)
    options: SdpOptions = field(default_factory=SdpOptions)
    certify: bool = True


@dataclass(frozen=True)
class Result:
    """A proposal. The controller trusts none of it before checking it."""

    status: Status
    message: str = ""
    target_gain: Array | None = None
    gain: Array | None = None  # with P and level, an ellipsoid
    P: Array | None = None
    level: float = 0.0

"""What a student needs of a learner of the gain, and the options of both learners."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..solver.request import Request, Result
from ..solver.sdp import SdpOptions
from .ensemble import Ensemble

SAME_GAIN = 0.05  # relative distance within which two gains need no proofs of their own


def is_near(K: Array, other: Array) -> bool:
    return bool(np.linalg.norm(K - other) <= SAME_GAIN * np.linalg.norm(other))


@dataclass(frozen=True)
class LearningOptions:
    """docs/parameters.md describes each, under `learning`."""

    method: str
    exploration: Array
    seed: int
    window: int
    shield: bool = True
    sdp: SdpOptions = field(default_factory=SdpOptions)
    hessian: float = 1e-4
    step_size: float = 1.0
    backtracking: float = 0.5
    level_margin: float = 1.05
    gradient_tolerance: float = np.inf
    excitation_threshold: float = 1e-9


class GainLearner(Protocol):
    """Proposes a gain. Nothing that it does bears on safety."""

    gain: Array
    value: Array | None  # the latest value matrix
    settled: bool
    regret: float  # the share of the cost that more data might save
    dropped: int  # episodes in which gains were given up for the first one
    wants_request: bool

    def observe(self, y: Array, u: Array, y_next: Array) -> bool:
        """Take a sample of the longer state, and say whether the gain has changed."""

    def review(self, ensemble: Ensemble) -> None:
        """Take note of a new fit."""

    def request(self, y: Array, *, certify: bool) -> Request | None:
        """Return what to ask the solver at the state y."""

    def accept(self, result: Result, y: Array) -> bool:
        """Take a well-formed answer at the state y, and say whether the gain has changed."""

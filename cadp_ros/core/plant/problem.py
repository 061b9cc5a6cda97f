"""All that the controller is told about the plant, around the operating point."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .limits import Limits


@dataclass(frozen=True)
class Problem:
    """A plant of n measured states and m inputs.

    An input delay or a rate limit adds the latest commands to the state, newest first. That
    longer state has `size` entries, and gains, ellipsoids and `limits` act on all of them.
    """

    B: Array  # (n, m)
    Q: Array  # (n, n)
    R: Array  # (m, m)
    limits: Limits  # every limit, those on the input and its rate included
    measurement: Array  # (n,) bound on each entry of v
    disturbance: Array  # (n,) bound on each entry of w
    B_tolerance: float = 0.0  # column j of the true B is (1 + d) B_j, with |d| at most this
    delay: int = 0
    rounding: float = 1e-13  # bound on the floating-point error of a scaled sample

    @property
    def n(self) -> int:
        return self.B.shape[0]

    @property
    def m(self) -> int:
        return self.B.shape[1]

    @property
    def size(self) -> int:
        return self.limits.C.shape[1]

    def pad(self, M: Array) -> Array:
        """Append zero rows for the remembered commands."""
        padded = np.zeros((self.size, *M.shape[1:]))
        padded[: self.n] = M
        return padded

    @property
    def state_weight(self) -> Array:
        return self.pad(self.pad(self.Q).T)

    def lift(self, A: Array, B: Array) -> tuple[Array, Array]:
        """Return the dynamics of the longer state. A and B may be stacks of matrices."""
        n, m, size = self.n, self.m, self.size
        long_A = np.zeros((*A.shape[:-2], size, size))
        long_B = np.zeros((*A.shape[:-2], size, m))
        long_A[..., :n, :n] = A
        if size > n:
            long_B[..., n : n + m, :] = np.eye(m)
            long_A[..., n + m :, n : size - m] = np.eye(size - n - m)
        if self.delay:
            long_A[..., :n, size - m :] = B
        else:
            long_B[..., :n, :] = B
        return long_A, long_B

    @property
    def input_matrix(self) -> Array:
        """The effect of a command on the next longer state, (size, m)."""
        return self.lift(np.zeros((self.n, self.n)), self.B)[1]

    @property
    def input_error(self) -> Array:
        """The largest error of each column of `input_matrix`. A delayed command has none."""
        return self.pad(self.B) * (0.0 if self.delay else self.B_tolerance)

    def acting_input(self, K: Array) -> Array:
        """Return the map from the longer state to the input that acts now, under ``u = K x``."""
        return np.eye(self.size)[-self.m :] if self.delay else K

    def residual_bound(self, A: Array) -> Array:
        """Bound each entry of ``y+ - A y - B u``, which is ``w + v+ - A v``."""
        return self.disturbance + self.measurement + np.abs(A) @ self.measurement

    def with_noise(self, scale: float) -> "Problem":
        return replace(
            self, measurement=scale * self.measurement, disturbance=scale * self.disturbance
        )

"""All that the controller is told about the plant, around the operating point."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .actuator import Actuator
from .history import History
from .limits import Limits
from .plant_set import PlantSet
from .pose import Pose


@dataclass(frozen=True)
class Problem:
    """A plant of n states and m inputs. With a `history`, those states are the stacked ones.

    A delay, a lag or a rate limit appends the actuator's state to the measured one. That
    longer state has `size` entries, and gains, ellipsoids and `limits` act on all of them.
    """

    B: Array  # (n, m)
    Q: Array  # (n, n)
    R: Array  # (m, m)
    limits: Limits  # every limit, those on the input and its rate included
    measurement: Array  # (n,) bound on each entry of v
    disturbance: Array  # (n,) bound on each entry of w
    load: Array  # (m,) bound on an unknown addition to each input
    unmodelled: Array  # (n,) bound on what the linear model leaves out in one step
    margin: Array  # (n + m,) how much farther plans keep from the limits, for what it leaves out
    actuator: Actuator
    history: History
    plants: PlantSet | None = None  # the set that a design has found the plant to lie in
    rough_A: Array | None = None  # with B, the user's own guess, where that is off the set's centre
    B_tolerance: float = 0.0  # column j of the true B is (1 + d) B_j, with |d| at most this
    offset: float = 0.0  # the operating point's largest scaled entry, which costs digits
    holding: Array | None = None  # (m, n) from the first state to the input that held it there
    pose: Pose | None = None  # the plant and the noise are then in the vehicle's axes
    is_simulated: bool = False  # `plants` leaves out some nonlinearity, and `margin` stands in
    tempo: int = 1  # samples in a tick of the learner's clock; above 100 Hz, those in 10 ms

    def __post_init__(self) -> None:
        # Each past reading has the sensor's noise, and each past input acted with an unseen load.
        if (history := self.history).depth:
            bound = history.spread(self.measurement[: history.states], self.load)
            object.__setattr__(self, "measurement", bound)

    @property
    def n(self) -> int:
        return self.B.shape[0]

    @property
    def m(self) -> int:
        return self.B.shape[1]

    @property
    def size(self) -> int:
        return self.limits.C.shape[1]

    @property
    def delay(self) -> int:
        return self.actuator.delay

    @property
    def rounding(self) -> float:
        """A generous bound on the floating-point error of a scaled sample."""
        return 1e-13 + 1e-15 * self.offset

    @property
    def B_is_known(self) -> bool:
        return not (self.B_tolerance or self.plants)

    def pad(self, M: Array) -> Array:
        """Append zero rows for the actuator's state."""
        padded = np.zeros((self.size, *M.shape[1:]))
        padded[: self.n] = M
        return padded

    def in_axes_of(self, start: Array, x: Array) -> Array:
        """Return a state of the world in the own axes of another, where the model holds."""
        return self.pose.seen(x, start[self.pose.heading]) if self.pose else x

    def resting_input(self, x: Array) -> Array:
        """Return the input that is taken to have acted until the first sample, which is at x."""
        return np.zeros(self.m) if self.holding is None else self.holding @ x

    def at_start(self, x: Array) -> Array:
        """Return the longer state at a first sample."""
        remembered = np.resize(self.resting_input(x), self.size - self.n)
        return np.append(self.history.spread(x), remembered)

    @property
    def state_weight(self) -> Array:
        return self.pad(self.pad(self.Q).T)

    def lift(self, A: Array, B: Array) -> tuple[Array, Array]:
        """Return the dynamics of the longer state. A and B may be stacks of matrices."""
        n, size, (to_next, to_acting) = self.n, self.size, self.actuator.matrices
        both = np.zeros((*A.shape[:-2], size, size + self.m))
        both[..., :n, :n], both[..., :n, n:], both[..., n:, n:] = A, B @ to_acting, to_next
        return both[..., :size].copy(), both[..., size:].copy()

    @property
    def direct(self) -> float:
        """The share of a command that acts within its own sample."""
        return float(self.actuator.matrices[1][-1, -1])

    @property
    def input_matrix(self) -> Array:
        """The effect of a command on the next longer state, (size, m)."""
        return self.lift(np.zeros((self.n, self.n)), self.B)[1]

    @property
    def input_error(self) -> Array:
        """The largest error of each column of `input_matrix`."""
        return self.pad(self.B) * self.direct * self.B_tolerance

    def lift_rows(self, rows: Array) -> Array:
        """Turn rows on ``[x; acting input]`` into rows on ``[longer state; command]``."""
        on_state, on_input = np.hsplit(rows, [self.n])
        return np.hstack([on_state, on_input @ self.actuator.matrices[1]])

    def lift_margin(self) -> Array:
        """Return `margin` for ``[longer state; command]``."""
        return np.concatenate([self.pad(self.margin[: self.n]), self.margin[self.n :]])

    def acting_input(self, K: Array) -> Array:
        """Return the map from the longer state to the input that acts now, under ``u = K x``."""
        return self.actuator.matrices[1] @ np.vstack([np.eye(self.size)[self.n :], K])

    @property
    def load_matrix(self) -> Array:
        """The largest effect of each input's load on the next state, (n, m)."""
        return self.B * (1 + self.B_tolerance) * self.load

    @property
    def forcing(self) -> Array:
        """Bound each entry of what the declared disturbance and load do to the state."""
        return self.disturbance + np.abs(self.load_matrix).sum(axis=1)

    @cached_property
    def moving(self) -> Array:
        """Mark the states and inputs that move anything, as a position along a floor does not."""
        if self.plants is None:
            return np.ones(self.n + self.m, bool)
        motion = np.hstack([self.plants.A - np.eye(self.n), self.plants.B])
        return np.asarray(np.abs(motion).max(axis=0) > 1e-9)

    def nonlinearity(self, sample: Array) -> Array:
        """Estimate `unmodelled` at each ``[y; u]``. It grows with the square of the motion."""
        if self.plants is None:
            return self.unmodelled
        motion = np.abs(sample[..., self.moving]).max(axis=-1, keepdims=True)
        return np.asarray(self.unmodelled * np.minimum(motion, 1) ** 2)

    @cached_property
    def disturbance_bound(self) -> Array:
        """Bound each entry of all that moves the state besides the true ``A x + B u``."""
        if self.plants is None:
            return self.forcing + self.unmodelled
        plants = self.plants.disturbed(self.load, self.disturbance + self.unmodelled)
        return np.abs(plants.G) @ plants.offset

    def residual_bound(self, A: Array) -> Array:
        """Bound each entry of ``y+ - A y - B u``, which is ``w + v+ - A v``."""
        return self.disturbance_bound + self.measurement + np.abs(A) @ self.measurement

    def with_noise(self, scale: float) -> "Problem":
        noises = {key: scale * getattr(self, key) for key in ("measurement", "disturbance", "load")}
        return replace(self, unmodelled=scale * self.unmodelled, **noises)

    def with_unmodelled_as_noise(self) -> "Problem":
        """Count as disturbance all that a linear fit to the data cannot explain."""
        offset = 0 if self.plants is None else np.abs(self.plants.G) @ self.plants.offset
        return replace(self, disturbance=self.disturbance + self.unmodelled + offset)

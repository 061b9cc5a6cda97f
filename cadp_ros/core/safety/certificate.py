"""Constraint-admissible invariant ellipsoids, and how much noise they withstand."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from ..plant.scaling import Scaling

MOST_CORNER_AXES = 12


@dataclass(frozen=True)
class Certificate:
    """The claim that ``u = gain @ x`` is safe on the ellipsoid ``x'Px <= level``.

    That is, ``(A + B gain)' P (A + B gain) <= contraction * P`` for the true plant, and the
    ellipsoid respects every limit. Both x and u are measured from the operating point.
    """

    gain: Array
    P: Array
    level: float
    contraction: float

    @property
    def root(self) -> Array:
        """The matrix that maps the ellipsoid onto the unit ball."""
        return np.linalg.cholesky(self.P / self.level).T

    @property
    def extent(self) -> Array:
        """How far each state ranges within the ellipsoid."""
        return np.linalg.norm(np.linalg.inv(self.root), axis=1)

    def shadow(self, states: list[int]) -> tuple[Array, Array]:
        """Return the radii and the axes, in columns, of the projection onto some states."""
        axes, radii, _ = np.linalg.svd(np.linalg.inv(self.root)[states], full_matrices=False)
        return radii, axes

    def scaled(self, scaling: Scaling) -> "Certificate":
        return replace(self, gain=scaling.gain(self.gain), P=scaling.form(self.P))

    def contains(self, other: "Certificate", slack: float = 0.0) -> bool:
        return bool(np.linalg.norm(self.root @ np.linalg.inv(other.root), 2) <= 1 + slack)


@cache
def corners(axes: int) -> Array:
    """Return the corners of the unit cube, one in each row."""
    return np.array(list(product((1.0, -1.0), repeat=axes))).reshape(2**axes, axes)


def box_norm(G: Array) -> float:
    """Bound ``|G z|`` over ``|z_i| <= 1``. The bound is exact where there are few corners."""
    G = G[:, G.any(axis=0)]
    if G.shape[1] <= MOST_CORNER_AXES:
        return float(np.linalg.norm(corners(G.shape[1]) @ G.T, axis=1).max())
    gram = G.T @ G
    return float(np.sqrt(min(np.abs(gram).sum(), len(gram) * np.linalg.norm(gram, 2))))


def noise_norms(problem: Problem, K: Array, root: Array) -> tuple[float, float]:
    """Bound ``|v|`` and ``|B K v| + |w|`` in the norm ``|root @ x|``, for every admitted B."""
    v, w = problem.pad(problem.measurement), problem.pad(problem.disturbance + problem.unmodelled)
    fed_back = box_norm(root @ problem.input_matrix @ K * v)
    fed_back += np.linalg.norm(root @ problem.input_error, axis=0) @ np.abs(K) @ v
    pushed = box_norm(root * w) + box_norm(root @ problem.pad(problem.load_matrix))
    return box_norm(root * v), float(fed_back) + pushed


def limit_margins(problem: Problem, K: Array) -> Array:
    """Return how much of each limit the sensor's noise takes up under ``u = K y``."""
    return np.abs(problem.limits.D @ K) @ problem.pad(problem.measurement)


def noise_coverage(problem: Problem, certificate: Certificate) -> float:
    """Return the share of the declared noise, at most 1, under which the ellipsoid is safe."""
    K, root = certificate.gain, certificate.root
    slack = 1 - problem.limits.reach(K, root.T @ root)
    room = np.append(slack, 1 - np.sqrt(certificate.contraction))
    needed = np.append(limit_margins(problem, K), noise_norms(problem, K, root)[1])
    short = needed > np.maximum(room, 0) * (1 + 1e-9)
    return float(np.min(np.maximum(room[short], 0) / needed[short], initial=1.0))


def largest_certificate(problem: Problem, K: Array, P: Array, contraction: float) -> Certificate:
    """Return the certificate of the largest level among those that cover the most noise."""
    reach, margins = problem.limits.reach(K, P), limit_margins(problem, K)
    noise = noise_norms(problem, K, np.linalg.cholesky(P).T)[1]
    decay = 1 - np.sqrt(contraction)
    # A radius r covers the share s if r * reach + s * margins <= 1 and s * noise <= decay * r.
    needed = float((noise * reach + decay * margins).max())
    coverage = 1.0 if needed <= decay else decay / needed
    if coverage * margins.max() >= 1:  # the sensor's noise alone fills a limit
        coverage = 0.0
    radius = 1 / (reach / (1 - coverage * margins)).max()
    return Certificate(K, P, float(radius**2) * (1 - 1e-12), contraction)

"""The dynamics ``M(q) dv/dt + h(q, v) = effort`` of a tree of rigid bodies on a fixed base.

Spatial vectors are ``[angular; linear]``, in the base's frame. With J a body's Jacobian, I its
inertia, V its velocity and a its acceleration while dv/dt is zero,

    M = sum of J' I J,    h = sum of J' (I a + V x* I V) + damping v.

Every function also takes stacks of states.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array

GRAVITY = 9.81  # along -z of the base
BASE = -1  # in place of a body's index
SUBSTEPS = 2  # of the exponential midpoint rule, in one sample
BODY_WIDTH, LINK_WIDTH = 22, 14  # numbers in a row of each
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).reshape(3, 9)


class Body(NamedTuple):
    """What a joint moves. The joint stands at ``multiplier * q[coordinate] + offset``."""

    parent: int  # an earlier body, or BASE
    coordinate: int
    multiplier: float
    offset: float
    twist: Array  # (6,) its motion for each unit of the joint, in its own frame
    placement: Array  # (4, 4) its frame in its parent's, with the joint at zero

    def row(self) -> Array:
        return np.concatenate([self[:4], self.twist, self.placement[:3].ravel()])


class Link(NamedTuple):
    """A mass that is fixed to a body, in that body's frame."""

    body: int
    mass: float
    centre: Array
    inertia: Array  # (3, 3) about the centre

    def row(self) -> Array:
        return np.concatenate([self[:2], self.centre, self.inertia.ravel()])


def skew(vector: Array) -> Array:
    """Return the matrix of the cross product with a vector."""
    return (vector @ _CROSS).reshape(*vector.shape, 3)


def times(matrix: Array, vector: Array) -> Array:
    """Multiply each of a stack of matrices by its own vector."""
    return (matrix @ vector[..., None])[..., 0]


def _motion_cross(V: Array) -> Array:
    cross = np.zeros((*V.shape, 6))
    cross[..., :3, :3] = cross[..., 3:, 3:] = skew(V[..., :3])
    cross[..., 3:, :3] = skew(V[..., 3:])
    return cross


class RigidBodies:
    """`bodies` and `links` have a row for each. `rotors` adds to the diagonal of M."""

    def __init__(self, bodies: Array, links: Array, damping: Array, rotors: Array) -> None:
        self.bodies, self.links, self.damping, self.rotors = bodies, links, damping, rotors
        count = len(bodies)
        self._parents = bodies[:, 0].astype(int).tolist()
        self._gearing = np.eye(len(damping))[bodies[:, 1].astype(int)] * bodies[:, 2:3]
        self._offsets, self._twists = bodies[:, 3], bodies[:, 4:10]
        self._carried_by = np.eye(count)  # row i marks the joints that move body i
        for k, parent in enumerate(self._parents):
            if parent != BASE:
                self._carried_by[k] += self._carried_by[parent]

        # Rodrigues' formula, as the factors of 1, sin, 1 - cos and the joint's position itself.
        placements, turn, slide = np.zeros((3, count, 4, 4))
        placements[:, :3], placements[:, 3, 3] = bodies[:, 10:].reshape(-1, 3, 4), 1
        turn[:, :3, :3], slide[:, :3, 3] = skew(self._twists[:, :3]), self._twists[:, 3:]
        self._local = [placements @ M for M in (np.eye(4), turn, turn @ turn, slide)]

        mass, lever = links[:, 1, None, None], skew(links[:, 2:5])
        about_origin = links[:, 5:].reshape(-1, 3, 3) - mass * lever @ lever
        spatial = np.block([[about_origin, mass * lever], [-mass * lever, mass * np.eye(3)]])
        belongs = links[:, :1] == np.arange(count)
        self._of_links = belongs[:, :, None, None] * spatial[:, None]
        self._inertias = self._of_links.sum(axis=0)

    def terms(self, q: Array, v: Array, masses: Array | None = None) -> tuple[Array, Array]:
        """Return M and h. `masses` has a factor on each link's mass and inertia."""
        own = self._inertias if masses is None else np.tensordot(masses, self._of_links, 1)
        to_base = self._force_transforms(q)
        inertias = to_base @ own @ to_base.swapaxes(-1, -2)
        halves_swapped = [3, 4, 5, 0, 1, 2]  # so that a motion transforms as a force does
        axes = times(to_base, self._twists[:, halves_swapped])[..., halves_swapped]

        by_joint = axes * (v @ self._gearing.T)[..., None]
        velocities = self._carried_by @ by_joint
        cross = _motion_cross(velocities)
        accelerations = self._carried_by @ times(cross, by_joint)
        accelerations[..., 5] += GRAVITY
        momenta = times(inertias, velocities)
        forces = times(inertias, accelerations) - times(cross.swapaxes(-1, -2), momenta)

        moving = axes.swapaxes(-1, -2)[..., None, :, :] * self._carried_by[:, None, :]
        jacobians = moving @ self._gearing
        transposed = jacobians.swapaxes(-1, -2)
        M = (transposed @ inertias @ jacobians).sum(axis=-3) + np.diag(self.rotors)
        return M, times(transposed, forces).sum(axis=-2) + self.damping * v

    def _force_transforms(self, q: Array) -> Array:
        """Return, for each body, the map of a force from its frame to the base's."""
        joints = (q @ self._gearing.T + self._offsets)[..., None, None]
        fixed, by_sine, by_versine, by_slide = self._local
        poses = fixed + np.sin(joints) * by_sine + (1 - np.cos(joints)) * by_versine
        poses += joints * by_slide
        for k, parent in enumerate(self._parents):
            if parent != BASE:
                poses[..., k, :, :] = poses[..., parent, :, :] @ poses[..., k, :, :]
        rotation, transforms = poses[..., :3, :3], np.zeros((*poses.shape[:-2], 6, 6))
        transforms[..., :3, :3] = transforms[..., 3:, 3:] = rotation
        transforms[..., :3, 3:] = skew(poses[..., :3, 3]) @ rotation
        return transforms

    def response(self, M: Array, time: float) -> tuple[Array, Array]:
        """Return what a net effort adds to q and to v in that time, if only the damping changes.

        This is exact even where the damping stops a light joint within a sample.
        """
        root = np.linalg.inv(np.linalg.cholesky(M)).swapaxes(-1, -2)
        rates, turn = np.linalg.eigh(root.swapaxes(-1, -2) * self.damping @ root)
        z, modes = np.maximum(rates * time, 1e-6)[..., None, :], root @ turn
        on_v = -np.expm1(-z) / z
        back = modes.swapaxes(-1, -2)
        return time**2 * (modes * (1 - on_v) / z) @ back, time * (modes * on_v) @ back

    def advance(
        self, q: Array, v: Array, effort: Array, time: float, masses: Array | None = None
    ) -> tuple[Array, Array]:
        """Return q and v after a constant effort."""
        at = q, v
        for _ in range(SUBSTEPS):
            for span in (time / SUBSTEPS / 2, time / SUBSTEPS):  # to the middle, then all the way
                M, h = self.terms(*at, masses)
                net = effort - h + self.damping * (at[1] - v)
                on_q, on_v = self.response(M, span)
                at = q + span * v + times(on_q, net), v + times(on_v, net)
            q, v = at
        return q, v


@dataclass(frozen=True)
class Arm:
    """Rigid bodies as a plant. The first coordinates are those with an input."""

    bodies: RigidBodies
    order: Array  # where each position, and then each velocity, stands among the states
    sample_time: float

    def split(self, x: Array) -> tuple[Array, Array]:
        ordered, joints = x[..., self.order], len(self.order) // 2
        return ordered[..., :joints], ordered[..., joints:]

    def __call__(self, x: Array, u: Array, masses: Array) -> Array:
        """Return the next state."""
        q, v = self.split(x)
        effort = np.pad(u, (0, len(q) - len(u)))
        return self.joined(*self.bodies.advance(q, v, effort, self.sample_time, masses))

    def joined(self, on_q: Array, on_v: Array) -> Array:
        """Stack the positions' and the velocities' rows, in the order of the states."""
        return np.concatenate([on_q, on_v])[np.argsort(self.order)]

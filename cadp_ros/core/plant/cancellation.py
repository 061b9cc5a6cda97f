"""Computed torque: the change of input that leaves an arm as one double integrator for each joint.

    effort = M(q) axes w + h(q, v)

If the model is right, the joints accelerate by ``axes w``. The loop commands the virtual input w.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from .rigid_body import Arm

DIFFERENCE = 1e-6  # in radians or metres, and the same for each second
FARTHEST = 1e6  # likewise; an absurd reading must not overflow


@dataclass(frozen=True)
class Cancellation:
    arm: Arm
    pose: Array  # the operating point's state
    axes: Array  # (joints, joints)

    def terms(self, x: Array) -> tuple[Array, Array]:
        """Return the effort for each unit of w, and that for none."""
        M, h = self.arm.bodies.terms(*self.arm.split(np.clip(x, -FARTHEST, FARTHEST)))
        return (M + self._damping_as_inertia) @ self.axes, h

    @cached_property
    def _damping_as_inertia(self) -> Array:
        """Damping grows within a sample as the joint speeds up, which takes further effort."""
        bodies = self.arm.bodies
        M = bodies.terms(*self.arm.split(self.pose))[0]
        inertia = 1 / np.linalg.inv(M).diagonal()
        decay = np.maximum(self.arm.sample_time * bodies.damping / inertia, 1e-12)
        return np.diag(inertia * (decay / -np.expm1(-decay) - 1))

    @cached_property
    def at_pose(self) -> Array:
        """The effort for each unit of w at the operating point."""
        return self.terms(self.pose)[0]

    @cached_property
    def stiffness(self) -> Array:
        """The derivative of h by the state at the operating point."""
        changes = DIFFERENCE * np.eye(len(self.pose))
        above, below = (self.terms(self.pose + sign * changes)[1] for sign in (1, -1))
        return (above - below).T / (2 * DIFFERENCE)

    @property
    def linear(self) -> tuple[Array, Array]:
        """A and B of the double integrators, from w."""
        time, (on_q, on_v) = (
            self.arm.sample_time,
            np.split(np.eye(len(self.pose))[self.arm.order], 2),
        )
        B = self.arm.joined(time**2 / 2 * self.axes, time * self.axes)
        return self.arm.joined(on_q + time * on_v, on_v), B

    def weight(self, R: Array) -> Array:
        """Turn a weight on the efforts into one on w."""
        return self.at_pose.T @ R @ self.at_pose

    def amplitude(self, efforts: Array) -> Array:
        """Return sizes of w that take no more than these efforts, at the operating point."""
        sizes = np.abs(self.at_pose)
        alone = efforts / sizes.diagonal()
        together = np.where(efforts > 0, sizes @ alone / (efforts + 1e-300), 0)
        return alone / max(together.max(), 1.0)


def within(holding: Array, push: Array, low: Array, high: Array) -> Array:
    """Return ``holding + push``, with the push shortened as far as the limits on the effort ask.

    Clipping one joint alone would throw all the others off their course.
    """
    holding = np.minimum(np.maximum(holding, low), high)
    room, size = np.where(push > 0, high - holding, holding - low), np.abs(push)
    binds = size > room
    share = float((room[binds] / size[binds]).min(initial=1.0))
    return np.minimum(np.maximum(holding + share * push, low), high)

"""How far an arm under computed torque strays from its double integrators, over a range of states.

With the true M and h, a load d, and the model evaluated at a reading y that has aged a little,

    dv/dt = M_true^-1 (M(y) axes w + h(y) - h_true + d) = axes (I + E) (w + load).

The bounds on E and on the load are the largest values that a search finds, among states within the
limits and corners of the masses. That is a sample, and no proof.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..plant.cancellation import Cancellation
from ..plant.plant_set import PlantSet
from ..plant.rigid_body import Arm, times

SAMPLES, CHUNK = 1500, 500  # at random, and evaluated at a time
CLIMBS = (0.5, 0.3, 0.2, 0.1)  # steps around the worst samples so far, in half-widths of the range
OVERSHOOT = 1.3  # samples are drawn from a range this much wider, and so many lie on its faces
HEADROOM = 1.05  # on the largest error that was found
FILLING_STEP = 1.05


@dataclass(frozen=True)
class Conditions:
    """What the arm may meet."""

    low: Array  # of the states, all finite
    high: Array
    tolerance: Array  # of each link's mass
    friction: Array
    measurement: Array
    lateness: float  # seconds from a reading until its effort starts to act


class Errors(NamedTuple):
    """Each has a first axis for the samples, or else is the bound on all of them."""

    load: Array  # (joints,) in units of w
    at_rest: Array  # (joints,) its part that remains when the arm stands still
    speeding: Array  # (joints,) what the load adds to each velocity in one sample
    on_velocity: Array  # (joints, joints) |E|
    on_position: Array  # (joints, joints) what a unit of w moves q by, beyond the model
    drift: Array  # (joints,) what the change of the state in one sample does to h
    drift_per_unit: Array  # (joints, joints) and to the effort, for each unit of w
    holding: Array  # (2 joints,) h, and then -h
    gravity: Array  # (2 joints,) the same at rest
    per_unit: Array  # (joints, joints) |M axes|


def link_axes(arm: Arm, conditions: Conditions) -> Array:
    """Return axes in which each link accelerates by itself, while those beyond it swing freely.

    They come from ``M = U D U'``, for the mean M. Errors and efforts both couple far less in them
    than in the joints' own axes.
    """
    x = np.random.default_rng(0).uniform(conditions.low, conditions.high, (CHUNK, len(arm.order)))
    M = arm.bodies.terms(*arm.split(x))[0].mean(axis=0)
    outward = np.argsort([arm.bodies.bodies[:, 1].tolist().index(k) for k in range(len(M))])
    inward = np.ix_(outward[::-1], outward[::-1])
    root, axes = np.linalg.cholesky(M[inward]), np.zeros(M.shape)
    axes[inward] = np.linalg.inv((root / root.diagonal()).T)
    return axes


class ArmBounds:
    def __init__(self, cancellation: Cancellation, conditions: Conditions) -> None:
        self.cancellation, self.conditions = cancellation, conditions
        rng, n = np.random.default_rng(0), len(conditions.low)
        points = rng.uniform(-OVERSHOOT, OVERSHOOT, (SAMPLES, 2 * n + len(conditions.tolerance)))
        points = points.clip(-1, 1)
        found = self._evaluate(points)
        for stride in CLIMBS:
            worst = np.concatenate([part.argmax(axis=0).ravel() for part in found])
            near = points[rng.choice(worst, SAMPLES // 2)]
            near = (near + stride * rng.standard_normal(near.shape)).clip(-1, 1)
            points = np.vstack([points, near])
            found = Errors(*map(np.concatenate, zip(found, self._evaluate(near), strict=True)))
        self.samples = found
        self.largest = Errors(*(HEADROOM * part.max(axis=0) for part in found))

    def _evaluate(self, points: Array) -> Errors:
        chunks = map(self._errors, np.array_split(points, len(points) // CHUNK + 1))
        return Errors(*map(np.concatenate, zip(*chunks, strict=True)))

    def _errors(self, points: Array) -> Errors:
        """Each row has a state, the sensor's error and the masses, from -1 to 1."""
        conditions, cancellation = self.conditions, self.cancellation
        arm, axes, n = cancellation.arm, cancellation.axes, len(conditions.low)
        bodies, time = arm.bodies, arm.sample_time
        state, noise, masses = np.hsplit(points, [n, 2 * n])
        x = conditions.low + (state + 1) / 2 * (conditions.high - conditions.low)
        masses = 1 + np.sign(masses) * conditions.tolerance
        q, v = arm.split(x)

        # The truth is taken halfway through the sample in which the effort acts.
        age = conditions.lateness + time / 2
        per_unit, h = cancellation.terms(x + np.sign(noise) * conditions.measurement)
        true_M, true_h = bodies.terms(q + age * v, v, masses)
        by_speed = self._coriolis_slope(q, v)
        aging = age * by_speed + conditions.lateness * np.diag(bodies.damping)
        on_q, on_v = bodies.response(true_M, time)
        net = per_unit - aging @ axes
        E = np.linalg.inv(axes) @ on_v @ net / time - np.eye(len(axes))

        to_virtual = np.linalg.inv(per_unit)
        friction = np.abs(to_virtual) @ conditions.friction
        gravity, true_gravity = (bodies.terms(q, 0 * v, factors)[1] for factors in (None, masses))
        later = x + time * v @ np.eye(n)[arm.order[: n // 2]]
        next_per_unit, next_h = cancellation.terms(later - np.sign(noise) * conditions.measurement)
        growth = time * (by_speed + np.diag(bodies.damping)) @ axes
        uneven = on_q @ (time * by_speed) @ axes / 6  # the acceleration changes within the sample
        return Errors(
            load=np.abs(times(to_virtual, h - true_h)) + friction,
            at_rest=np.abs(times(to_virtual, gravity - true_gravity)) + friction,
            speeding=np.abs(times(on_v, h - true_h)) + np.abs(on_v) @ conditions.friction,
            on_velocity=np.abs(E),
            on_position=np.abs((on_q - time / 2 * on_v) @ net) + np.abs(uneven),
            drift=np.abs(next_h - h),
            drift_per_unit=np.abs(next_per_unit - per_unit + growth),
            holding=np.hstack([h, -h]),
            gravity=np.hstack([gravity, -gravity]),
            per_unit=np.abs(per_unit),
        )

    def _coriolis_slope(self, q: Array, v: Array) -> Array:
        bodies, step = self.cancellation.arm.bodies, 1e-4
        h = bodies.terms(q, v)[1]
        changes = [bodies.terms(q, v + step * axis)[1] - h for axis in np.eye(q.shape[1])]
        return np.stack(changes, axis=-1) / step - np.diag(bodies.damping)

    @property
    def plants(self) -> PlantSet:
        """The double integrators, with all errors but the load."""
        (A, B), largest = self.cancellation.linear, self.largest
        n, m = B.shape
        G = np.hstack([B, np.eye(n)[:, self.cancellation.arm.order[:m]]])
        T = np.vstack([largest.on_velocity, largest.on_position])
        return PlantSet(A, B, G, np.eye(n + m)[n:], T, np.zeros(2 * m)).pruned()


def largest_box(per_unit: Array, room: Array, shape: Array, most: Array) -> Array:
    """Return w with ``per_unit @ w <= room`` for every sample, and at most `most`.

    It grows in proportion to `shape` while it can, and then each entry for as long as that can.
    """
    rows = (per_unit / room[..., None]).reshape(-1, len(shape))
    shape = np.minimum(shape, most)
    box = np.minimum(shape / (rows @ shape).max() / FILLING_STEP, most)
    growing = list(range(len(box)))
    while growing:
        for k in list(growing):
            larger = box * np.where(np.arange(len(box)) == k, FILLING_STEP, 1)
            if larger[k] <= most[k] and (rows @ larger).max() <= 1:
                box = larger
            else:
                growing.remove(k)
    return box

"""From poses without times to a curve that begins at the vehicle.

A pose is a row of the coordinates that `demands.py` names, in metres and radians. A heading or a
height that it leaves open is NaN.
"""

from math import ceil

import numpy as np

from ..arrays import Array
from ..plant.pose import short_way
from .demands import HEADING, PLACE

RADIUS = 0.5  # metres that a radian counts as, so that a turn on the spot has a length
NEAR = 0.3  # metres from a path, within which the vehicle is on it
SPACING = 0.04  # metres between the curve's points
SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9  # rounds a right angle by 0.63 of that
FEWEST, MOST = 16, 4000  # points; the most bound the work


def curve(poses: Array, here: Array, otherwise: Array, *, is_under_way: bool) -> Array:
    """Return evenly spaced points, from `here` along straight lines through the poses.

    What only some poses give changes evenly between them. What none gives ends at `otherwise`.
    """
    poses = _ahead(_unwrapped(poses), here, is_under_way=is_under_way)
    poses[-1] = np.where(np.isnan(poses).all(axis=0), otherwise, poses[-1])
    corners = _filled(_unwrapped(np.vstack([here, poses])))
    along = distances(corners)
    count = min(max(ceil(along[-1] / SPACING), FEWEST), MOST)
    points = _at(np.linspace(0, along[-1], count + 1), along, corners)
    # Mirrored through its ends, the curve keeps them.
    longer = np.pad(points, ((len(SMOOTHING) // 2,) * 2, (0, 0)), "reflect", reflect_type="odd")
    return np.column_stack([np.convolve(column, SMOOTHING, "valid") for column in longer.T])


def as_lengths(changes: Array) -> Array:
    return changes * np.where(np.arange(changes.shape[-1]) == HEADING, RADIUS, 1)


def distances(poses: Array) -> Array:
    """Return the way from the first to each."""
    steps = as_lengths(np.nan_to_num(np.diff(poses, axis=0)))
    return np.append(0, np.cumsum(np.linalg.norm(steps, axis=1)))


def _unwrapped(poses: Array) -> Array:
    """Make each turn the short way."""
    poses, is_given = poses.copy(), ~np.isnan(poses[:, HEADING])
    headings = poses[is_given, HEADING]
    headings[1:] = headings[:1] + np.cumsum(short_way(np.diff(headings)))
    poses[is_given, HEADING] = headings
    return poses


def _ahead(poses: Array, here: Array, *, is_under_way: bool) -> Array:
    """Leave out what the vehicle has passed, since a planner starts from where it was.

    A vehicle that is not under way has passed nothing of a path that starts elsewhere.
    """
    is_new = np.append(np.diff(distances(poses)) > 0, True)
    poses = poses[is_new | (np.isnan(poses) != np.isnan(np.roll(poses, -1, axis=0))).any(axis=1)]
    offsets = np.nan_to_num(np.delete(poses - here, HEADING, axis=1))
    if len(poses) < 2 or not (is_under_way or np.linalg.norm(offsets[0]) <= NEAR):
        return poses
    legs = np.diff(offsets, axis=0)
    shares = np.clip(-(offsets[:-1] * legs).sum(axis=1) / ((legs**2).sum(axis=1) + 1e-300), 0, 1)
    gaps = np.linalg.norm(offsets[:-1] + shares[:, None] * legs, axis=1)
    # The first approach counts, since a lap ends where it began.
    is_nearest = (gaps <= NEAR) & (gaps <= np.append(gaps[1:], np.inf))
    if not is_nearest.any():
        return poses
    k, along = int(is_nearest.argmax()), distances(poses)
    joined = along[k] + shares[k] * (along[k + 1] - along[k]) + 2 * gaps[k]  # at a slant
    if joined >= along[-1]:
        return poses[-1:]
    return np.vstack([_at(np.array([joined]), along, poses), poses[along > joined]])


def _filled(poses: Array) -> Array:
    along = distances(poses[:, PLACE]) + 1e-9 * np.arange(len(poses))
    columns = [np.interp(along, along[~np.isnan(c)], c[~np.isnan(c)]) for c in poses.T]
    return np.column_stack(columns)


def _at(wanted: Array, along: Array, poses: Array) -> Array:
    return np.column_stack([np.interp(wanted, along, column) for column in poses.T])

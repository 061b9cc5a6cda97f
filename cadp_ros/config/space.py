"""The space in which a vehicle moves: the fence around its place, and which state is its height."""

import numpy as np

from ..core.arrays import Array
from .settings import Settings

AXES = (
    ("x", "y", "z"),
    ("east", "north", "up"),
    ("north", "east", "down"),
    ("position[0]", "position[1]", "position[2]"),
)
PARALLEL = 1e-12  # the sine of the angle between two sides
OPEN_SIDE = 20.0  # metres from the operating point, to which a side without an end is drawn


def height_of(settings: Settings) -> int | None:
    """Return the state whose field or name continues those of the place, as pz does px and py."""
    assert settings.pose
    for names in (settings.values["state.fields"], settings.states):
        first, second = (names[k] for k in settings.pose.place)
        for x, y, z in AXES:
            stem = first.removesuffix(x)
            if (first, second) == (stem + x, stem + y) and stem + z in names:
                return int(names.index(stem + z))
    return None


def fence(settings: Settings, low: Array, high: Array) -> Array:
    """Return the two ends of each side, (sides, 2, 2), for the limits on the place alone.

    A side that has no end runs on until it is past the box from `low` to `high`.
    """
    normals, offsets = _half_planes(settings)
    sides = []
    for normal, offset in zip(normals, offsets, strict=True):
        foot, direction = normal * offset, np.array([-normal[1], normal[0]])
        slopes, rooms = normals @ direction, offsets - normals @ foot
        if (rooms[np.abs(slopes) <= PARALLEL] < -PARALLEL * (1 + abs(offset))).any():
            continue
        behind, ahead = slopes < -PARALLEL, slopes > PARALLEL
        start = (rooms[behind] / slopes[behind]).max(initial=-np.inf)
        end = (rooms[ahead] / slopes[ahead]).min(initial=np.inf)
        middle, reach = (low + high) / 2 @ direction, np.linalg.norm(high - low) / 2
        start = start if behind.any() else min(middle, end) - reach
        end = end if ahead.any() else max(middle, start) + reach
        if start < end:
            sides.append(foot + np.outer([start, end], direction))
    return np.reshape(sides, (-1, 2, 2))


def cage(settings: Settings, height: int | None) -> Array:
    """Return the ends of lines: the fence at each limit on the height, and posts between them."""
    assert settings.pose
    frame = settings.frame
    centre = frame.state[list(settings.pose.place)]
    ends = fence(settings, centre - OPEN_SIDE, centre + OPEN_SIDE).reshape(-1, 2)
    levels = [0.0]
    if height is not None:
        limits = frame.state_min[height], frame.state_max[height]
        levels = [limit for limit in limits if np.isfinite(limit)] or [frame.state[height]]
    rings = [np.column_stack([ends, np.full(len(ends), level)]) for level in levels]
    posts = [np.stack(rings, axis=1)[::2].reshape(-1, 3)] if rings[1:] else []
    return np.vstack(rings + posts)


def _half_planes(settings: Settings) -> tuple[Array, Array]:
    """Return ``normals @ place <= offsets``, with normals of length 1."""
    assert settings.pose
    values, frame, place = settings.values, settings.frame, list(settings.pose.place)
    normals = np.vstack([np.eye(2), -np.eye(2)])
    offsets = np.append(frame.state_max[place], -frame.state_min[place])
    if (C := values["limits.C"]) is not None:
        is_alone = C[:, place].any(axis=1) & ~np.delete(C, place, axis=1).any(axis=1)
        if values["limits.D"] is not None:
            is_alone &= ~values["limits.D"].any(axis=1)
        normals = np.vstack([normals, C[is_alone][:, place]])
        offsets = np.append(offsets, values["limits.h"][is_alone])
    lengths, is_finite = np.linalg.norm(normals, axis=1), np.isfinite(offsets)
    return (normals / lengths[:, None])[is_finite], (offsets / lengths)[is_finite]

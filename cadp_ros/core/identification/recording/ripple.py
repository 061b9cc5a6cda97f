"""Readings that are high and low in turn, as from odometry that counts ticks at an uneven pace.

A fit would take that for a mode at -1, and its controller would fight it. So the ripple is taken
out first. Its size may drift, and may grow with the reading.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d

from ...arrays import Array
from .pushes import EXACT
from .record import Record, Structure

AGES = 3, 4  # at which it must agree with itself; white noise does so at 1 and 2
PRESENT = 0.25  # the least such agreement
USUAL = 0.7  # of the rows set its size, so that steps and pushes do not outweigh it
FEWEST = 100  # rows
COMMANDS = 3  # earlier ones, among which the cause of an alternation is looked for
PASSES = 3  # of fitting its size, each on what the one before has left
WINDOW = np.hanning(61)  # the weights of the rows that tell its size


def without_ripple(record: Record, limits: Array) -> tuple[Record, Array]:
    """Return the record to fit, and each state's largest ripple within its finite limits."""
    ripple, signs = np.zeros_like(record.y), _signs(record.y)
    if not _is_steady(seen := _alternation(record.y)).any():
        return record, ripple[0]
    sizes, levels = _uncaused(record), np.nan_to_num(record.y) - np.nan_to_num(seen) * signs
    rippled = np.flatnonzero(_is_steady(seen) & _is_steady(sizes))
    # A ripple that grows with the reading has its kinks, so the sizes are taken anew from the rest.
    for _ in range(PASSES):
        for k in rippled:
            ripple[:, k] = _smoothed(sizes[:, k], levels[:, k]) * signs[:, 0]
        rest = replace(record, y=record.y - ripple)
        sizes, levels = _uncaused(rest) + ripple * signs, np.nan_to_num(rest.y)
    # A size with a constant part grows toward one limit only. One that changes sides, as it may
    # after a gap, shows its growth only without the signs.
    known = np.isfinite(record.y).all(axis=1)
    signed = _growth((ripple * signs)[known], levels[known], limits)
    unsigned = _growth(np.abs(ripple[known]), np.abs(levels[known]), np.abs(limits))
    return rest, np.abs(ripple).max(axis=0) + np.maximum(signed, unsigned)


def _growth(sizes: Array, levels: Array, limits: Array) -> Array:
    """Return how much larger a line through the sizes is at a limit than at any recorded level."""
    middle = levels.mean(axis=0)
    centred = levels - middle
    slope = (centred * sizes).sum(axis=0) / ((centred**2).sum(axis=0) + 1e-300)
    at_limits, recorded = (
        np.abs(sizes.mean(axis=0) + slope * offsets).max(axis=0)
        for offsets in (np.where(np.isfinite(limits), limits - middle, 0), centred)
    )
    return np.asarray((at_limits - recorded).clip(0))


def _signs(rows: Array) -> Array:
    return np.asarray((-1.0) ** np.arange(len(rows))[:, None])


def _alternation(rows: Array) -> Array:
    """Return the ripple's size as each row shows it, or NaN beside a gap."""
    padded = np.pad(rows, ((1, 1), (0, 0)), constant_values=np.nan)
    return np.asarray(-np.diff(padded, 2, axis=0) / 4 * _signs(rows))


def _is_steady(sizes: Array) -> Array:
    """Mark the columns whose size keeps its sign."""
    sizes = np.nan_to_num(sizes)
    most = np.quantile(np.abs(sizes), USUAL, axis=0)
    tamed = np.clip(sizes, -most, most) * (most > EXACT)
    agreement = np.min([(tamed[age:] * tamed[:-age]).sum(axis=0) for age in AGES], axis=0)
    return np.asarray((agreement > PRESENT * (tamed**2).sum(axis=0)) & (len(sizes) >= FEWEST))


def _uncaused(record: Record) -> Array:
    """Return the sizes, less the true motion that feedback or commands at half the rate cause."""
    n = record.y.shape[1]
    structure = Structure((0,) * n, COMMANDS)
    known = np.where(record.available(structure), 1, np.nan)[:, None]
    Z, T = (known * M for M in Record(record.y, record.u).regression(structure, np.zeros(0)))
    # The sum of two rows has no ripple, which would bias the fit.
    sums = np.hstack([Z[1:] + Z[:-1], T[1:] + T[:-1]])
    on, of = np.hsplit(sums[np.isfinite(sums).all(axis=1)], [Z.shape[1]])
    theta = np.linalg.lstsq(on, of, rcond=1e-10)[0]
    residuals = np.roll(T - Z @ theta, 1, axis=0)  # each has its own ripple, and A times the last
    return np.asarray(_alternation(residuals) @ np.linalg.pinv(np.eye(n) + theta[:n]))


def _smoothed(sizes: Array, level: Array) -> Array:
    """Fit the size around each row, as a constant and a share of the level."""
    terms = np.column_stack([np.ones(len(level)), level / (level.std() + 1e-300)])
    known = terms * np.isfinite(sizes)[:, None]
    normal, moments = (
        convolve1d(known[:, :, None] * other[:, None], WINDOW, axis=0, mode="constant")
        for other in (known, np.nan_to_num(sizes)[:, None])
    )
    shares = np.linalg.pinv(normal, rcond=1e-4, hermitian=True) @ moments
    return np.asarray((terms * shares[..., 0]).sum(axis=1))

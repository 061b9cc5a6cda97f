"""Readings that are high and low in turn, as from odometry that counts ticks at an uneven pace.

A fit would take that for a mode at -1, and its controller would fight it. So the ripple is taken
out first. Its size may drift, and may grow with the reading. What feedback has made of it is taken
out of the commands too, since the motion that this caused has left the readings with it.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d

from ...arrays import Array
from .record import Record, Structure

AGES = 3, 4  # at which it must agree with itself; white noise does so at 1 and 2
PRESENT = 0.25  # the least such agreement
USUAL = 0.7  # of the rows set its size, so that steps and pushes do not outweigh it
FEWEST = 100  # rows
COMMANDS = 3  # earlier ones, among which the cause of an alternation is looked for
WINDOW = 20  # rows for each term of its size


def without_ripple(record: Record) -> tuple[Record, Array]:
    """Return the record to fit, and the largest ripple on each state; zero if it has none."""
    rippled, fed_back = _rippled(record.y), _rippled(record.u)
    ripple, u = np.zeros_like(record.y), record.u.copy()
    if not (len(rippled) and len(rippled := rippled[~_is_caused(record)[rippled]])):
        return record, ripple[0]
    levels = np.nan_to_num(record.y - np.nan_to_num(_alternation(record.y)) * _signs(u))
    for k in rippled:
        ripple[:, [k]] = _ripple(record.y[:, [k]], levels[:, [k]])
    for k in fed_back:
        u[:, [k]] -= _ripple(u[:, [k]], levels[:, rippled])
    return replace(record, y=record.y - ripple, u=u), np.abs(ripple).max(axis=0)


def _rippled(rows: Array) -> Array:
    """Return the indices of the columns that have one."""
    alternation = np.nan_to_num(_alternation(rows))
    most = np.quantile(np.abs(alternation), USUAL, axis=0)
    tamed = np.clip(alternation, -most, most)
    agreement = np.min([(tamed[age:] * tamed[:-age]).sum(axis=0) for age in AGES], axis=0)
    return np.flatnonzero((agreement > PRESENT * (tamed**2).sum(axis=0)) & (len(rows) >= FEWEST))


def _is_caused(record: Record) -> Array:
    """Mark the states whose alternation is true motion, as commands at half the rate cause it."""
    structure = Structure((0,) * record.y.shape[1], COMMANDS)
    known = np.where(record.available(structure), 1, np.nan)[:, None]
    Z, T = (known * M for M in record.regression(structure, np.zeros(0)))
    # The mean of two rows has no ripple, which would bias the fit.
    means = np.hstack([Z[1:] + Z[:-1], T[1:] + T[:-1]])
    means = np.hsplit(means[np.isfinite(means).all(axis=1)], [Z.shape[1]])
    left = T - Z @ np.linalg.lstsq(*means, rcond=1e-10)[0]
    sizes = [np.nansum(_alternation(rows) ** 2, axis=0) for rows in (left, T)]
    return np.asarray(sizes[0] < sizes[1])


def _signs(rows: Array) -> Array:
    return np.asarray((-1.0) ** np.arange(len(rows))[:, None])


def _alternation(rows: Array) -> Array:
    """Return the ripple's size as each row shows it, or NaN beside a gap."""
    padded = np.pad(rows, ((1, 1), (0, 0)), constant_values=np.nan)
    return np.asarray(-np.diff(padded, 2, axis=0) / 4 * _signs(rows))


def _ripple(rows: Array, levels: Array) -> Array:
    """Fit its size around each row, as a constant and a share of each level."""
    sizes = _alternation(rows)
    terms = np.column_stack([np.ones(len(rows)), levels / (levels.std(axis=0) + 1e-300)])
    known = terms * np.isfinite(sizes).all(axis=1, keepdims=True)
    window = np.hanning(WINDOW * terms.shape[1] + 1)
    normal, moments = (
        convolve1d(known[:, :, None] * other[:, None], window, axis=0, mode="constant")
        for other in (known, np.nan_to_num(sizes))
    )
    shares = np.linalg.pinv(normal, rcond=1e-4, hermitian=True) @ moments
    return np.asarray(np.einsum("kt,kts->ks", terms, shares) * _signs(rows))

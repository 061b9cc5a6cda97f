"""The experiment that would tell what a recording does not: which input, how large, how long.

A coefficient's error falls with the part of a command that nothing else predicts, and with the
root of the samples.
"""

from math import ceil, log10

import numpy as np

from ...config.settings import Settings
from ...core.arrays import Array
from ...core.identification.recording.model import Model
from ...core.identification.recording.record import Record, earlier

SIZES = 0.2, 0.6  # of an input's room: the least worth adding, and the most that is asked for
SPARE = 2.0  # the error is to fall this much further than is needed
ROWS_PER_UNKNOWN, FEWEST_SWITCHES = 100, 60
LONGEST = 20  # times the present recording; past that, its own figures are a poor guide
HOLD_SHARE, LONGEST_HOLD = 0.25, 25  # of the slowest time constant, and in samples


def experiment(
    record: Record, model: Model, settings: Settings, shrink: float, *, is_drowned: bool
) -> str:
    """Describe one after which the uncertainty would be `shrink` times the present one.

    Where other motion has drowned that of the commands, only larger ones help, and not more rows.
    """
    frame, period = settings.frame, settings.sample_time
    room = np.minimum(frame.input_max - frame.input, frame.input - frame.input_min)
    free, count = _unpredicted(record.for_feedback)
    needed = free * np.sqrt(count) * SPARE / shrink  # size times the root of the samples
    hold = _hold(model, count)
    fewest = max(count, ROWS_PER_UNKNOWN * model.theta.shape[1], FEWEST_SWITCHES * hold)
    sizes = np.clip(needed / np.sqrt(fewest), SIZES[is_drowned] * room, SIZES[1] * room)
    sizes = np.maximum(sizes, np.minimum(free, room))  # never less than there was
    samples = np.clip(((needed / sizes) ** 2).max(), fewest, LONGEST * fewest)
    named = " and ".join(
        f"±{size:.2g} to {name}" for name, size in zip(settings.inputs, sizes, strict=True)
    )
    return (
        f"record an experiment with more excitation: for {_rounded_up(samples * period):g} s, add "
        f"{named}, with a random sign{' of its own' * (model.m > 1)} that is drawn anew every "
        f"{hold * period:.3g} s, on top of whatever keeps the robot near its operating point"
    )


def _unpredicted(record: Record) -> tuple[Array, int]:
    """Return the size of what the readings and the other commands leave open of each command."""
    rows = np.hstack([record.u, record.y, earlier(record.y, 1), np.ones((len(record.y), 1))])
    rows, free = rows[np.isfinite(rows).all(axis=1)], []
    for j in range(record.u.shape[1]):
        others = np.delete(rows, j, axis=1)
        rest = rows[:, j] - others @ np.linalg.lstsq(others, rows[:, j], rcond=None)[0]
        free.append(np.sqrt((rest**2).sum() / max(len(rows), 1)))
    return np.array(free), max(len(rows), 1)


def _hold(model: Model, count: int) -> int:
    """Slow motion shows only under long holds, and an unstable robot bears only short ones."""
    sizes = np.abs(model.poles)
    rate = np.abs(np.log(sizes.max() + 1e-300))
    return int(np.clip(HOLD_SHARE / max(rate, 1 / count), 1, LONGEST_HOLD))


def _rounded_up(value: float) -> float:
    step = 10.0 ** (ceil(log10(value)) - 2)
    return float(f"{ceil(value / step) * step:.3g}")

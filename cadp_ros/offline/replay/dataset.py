"""The samples of a recording that may teach, in scaled units."""

from collections.abc import Iterator

import numpy as np

from ...config.settings import Settings
from ...core.arrays import Array
from ...core.identification.regression import Columns
from ...errors import InputError
from .sample_file import SampleFile


class Dataset:
    """Iterates over blocks of rows ``[1, y, u, y+]``, with whether each follows the one before.

    A linear model is wanted within the limits, so samples beyond them stay out if enough are left.
    """

    def __init__(self, sample_file: SampleFile, settings: Settings) -> None:
        self.sample_file, self._settings = sample_file, settings
        problem = settings.problem
        spread = np.zeros(problem.n)
        for block in sample_file.blocks():
            spread = np.maximum(
                spread, np.abs(np.nan_to_num(block.states[:, : problem.n])).max(axis=0)
            )
        self.scaling = settings.frame.scaling(problem, np.where(spread > 0, spread, 1.0))
        self.problem = self.scaling.problem(problem)
        self.columns = Columns(self.problem)
        fewest = 2 * self.columns.unknowns + 2
        for self._within_limits in (True, False):
            self.count = sum(len(rows) for rows, _ in self)
            if self.count >= fewest:
                return
        raise InputError(self._why_too_few(fewest))

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        problem, frame, scaling = self.problem, self._settings.frame, self.scaling
        n = problem.n
        for block in self.sample_file.blocks():
            y, y_next = block.states[:, :n], block.next_states
            u = problem.actuator.acting(block.states[:, n:], block.commands)
            unit = scaling.state[:n]
            rows = np.hstack([np.ones((len(y), 1)), y / unit, u / scaling.input, y_next / unit])
            # A reading that stands still shows friction or quantisation, and would fit exactly.
            usable = np.isfinite(rows).all(axis=1) & (y != y_next).any(axis=1)
            if self._within_limits:
                low, high = frame.state_min - frame.state, frame.state_max - frame.state
                usable &= ((np.minimum(y, y_next) >= low) & (np.maximum(y, y_next) <= high)).all(
                    axis=1
                )
            if usable.any():
                yield rows[usable], np.append(False, usable[:-1])[usable]

    def _why_too_few(self, fewest: int) -> str:
        sample_file, text = (
            self.sample_file,
            f"{self.count} usable samples are too few; learning takes {fewest}",
        )
        if sample_file.count > fewest and sample_file.gaps > sample_file.count / 2:
            usual = np.median(np.diff(next(sample_file.blocks()).times))
            return (
                f"{text}. The states come {usual:.4g} s apart, but sample_time is "
                f"{self._settings.sample_time:g}; correct it and model.B, or the times' unit"
            )
        return f"{text}. Record states and commands together, for longer and with more excitation"

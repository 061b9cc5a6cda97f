"""The samples of a recording that a model is fitted to, in the user's units."""

from collections.abc import Iterator

import numpy as np

from ...config.settings import Settings
from ...config.wording import counted
from ...core.arrays import Array
from ...core.identification.recording.record import STEADY_START, Record
from ...core.identification.recording.turning import Turning
from ...errors import InputError
from .own_row import SHIFTED
from .sample_file import Block, SampleFile

MOST_ROWS = 8000
MOST_ENTRIES = 2.5e5  # of the fit's Jacobian for each state, which bounds its time and memory
PIECES = 16  # of a longer recording: half of them the liveliest, and half evenly spread
SHORTEST_PIECE, LEAD_IN = 150, 10  # rows, and one in so many that only its commands are taken from
LONGEST_REST = 50  # samples of exact standstill that are kept, which outlast any delay
ENOUGH_WITHIN = 10  # rows for each unknown of a state, from which those beyond the limits stay out
AT_OPERATING_POINT = 0.05  # of a response; a step test that starts this near started there
ONE_WAY = (
    "the vehicle faces too few ways to tell a wind or a current from its own trim, so the design "
    "takes it that there was none. If there was, record a full turn"
)


class Dataset:
    """`record` has the chosen rows, and `times` their times.

    A linear model is wanted within the limits, so readings beyond them stay out if enough are left.
    A vehicle's place is no reason for that, since its dynamics do not depend on it.
    """

    def __init__(
        self, sample_file: SampleFile, settings: Settings, *, shifted: bool = False
    ) -> None:
        """With `shifted`, each reading gets the command of the next row."""
        self.sample_file, self._settings, self.notes = sample_file, settings, [SHIFTED] * shifted
        self._shifted = shifted
        n, m = len(settings.states), len(settings.inputs)
        unknowns = n + m + 1
        pose = settings.pose
        self._turning = Turning(pose, settings.frame.state) if pose else None
        self._matters = ~np.isin(np.arange(n), pose.entries if pose else [])
        self._within_limits = True
        self.count = self._count_usable()
        if self.count < ENOUGH_WITHIN * unknowns:
            self._within_limits = False
            self.count = self._count_usable()
        if self.count < (fewest := 2 * unknowns + 2):
            raise InputError(self._why_too_few(fewest))
        budget = int(np.clip(MOST_ENTRIES / (n * (n + unknowns)), 8 * unknowns, MOST_ROWS))
        self.is_whole = self.count <= budget
        rows = np.vstack(list(self._rows() if self.is_whole else self._liveliest(budget)))
        self.began_with_step = False
        rows = self._from_before_the_step(rows)
        if self._turning:
            self._turning = self._turning.facing(rows[:, 1 : 1 + n])
            self.notes += [ONE_WAY] * (len(self._turning.sides) < 2)
        self.times, self.record = rows[:, 0], self._record(rows)

    def records(self) -> Iterator[Record]:
        """Yield the whole recording, a block at a time."""
        return map(self._record, self._rows())

    def _record(self, rows: Array) -> Record:
        y, u = np.hsplit(rows[:, 1:], [len(self._settings.states)])
        return Record(self._turning.unwrapped(y) if self._turning else y, u, self._turning)

    def _readings(self, deviations: Array) -> Array:
        frame = self._settings.frame
        y = deviations[:, : len(frame.state)] + frame.state
        is_beyond = ((y < frame.state_min) | (y > frame.state_max)) & self._matters
        return np.where(is_beyond.any(axis=1, keepdims=True) & self._within_limits, np.nan, y)

    def _count_usable(self) -> int:
        return sum(int(self._usable(block).sum()) for block in self.sample_file.blocks())

    def _usable(self, block: Block) -> Array:
        known = [self._readings(block.states), block.commands, self._readings(block.next_states)]
        return np.asarray(np.isfinite(np.hstack(known)).all(axis=1))

    def _rows(self) -> Iterator[Array]:
        """Yield blocks of ``[time, y, u]``, with a row of NaN for each gap."""
        for block in self.sample_file.blocks():
            y, u = self._readings(block.states), block.commands + self._settings.frame.input
            if self._shifted:
                u = np.vstack([u[1:], np.nan * u[:1]])
                u[np.isnan(block.next_states).all(axis=1)] = np.nan
            rows = np.column_stack([block.times, y, u])
            # Standing exactly still, or far from anything usable, a sample only takes up room.
            is_idle = ~self._usable(block) | (np.roll(rows, -1, axis=0) == rows)[:, 1:].all(axis=1)
            window = np.ones(2 * LONGEST_REST + 1)
            kept = np.convolve(~is_idle, window)[LONGEST_REST:-LONGEST_REST] > 0
            kept[:LONGEST_REST] = True
            is_last = np.isnan(block.next_states).all(axis=1) | np.append(~kept[1:], False)
            yield np.insert(rows[kept], np.flatnonzero(is_last[kept]) + 1, np.nan, axis=0)

    def _liveliest(self, budget: int) -> Iterator[Array]:
        count = int(np.clip(budget // SHORTEST_PIECE, 2, PIECES))
        length = budget // count + 1

        def pieces() -> Iterator[Array]:
            for rows in self._rows():
                yield from np.split(rows, range(length, len(rows), length))

        spreads = np.array([_spread(piece) for piece in pieces()])
        spreads = np.delete(spreads, np.flatnonzero(~self._matters), axis=1)
        scores = np.log(spreads / (spreads.max(axis=0) + 1e-300) + 1e-6).sum(axis=1)
        chosen = set(np.linspace(0, len(scores) - 1, count // 2).astype(int).tolist())
        chosen.update([k for k in np.argsort(-scores) if k not in chosen][: count - count // 2])
        for k, piece in enumerate(pieces()):
            if k in chosen:
                if k and k - 1 not in chosen:  # a lag must first forget the commands that it missed
                    piece[: length // LEAD_IN, 1 : 1 + len(self._matters)] = np.nan
                yield piece if k + 1 in chosen else np.vstack([piece, np.nan * piece[:1]])

    def _from_before_the_step(self, rows: Array) -> Array:
        """A log that begins with its step has no second level, unless it began at a known rest."""
        frame, record = self._settings.frame, self._record(rows)
        y, u = (M[np.isfinite(M).all(axis=1)] for M in (record.y, record.u))
        is_near = np.abs(y[0] - frame.state) <= AT_OPERATING_POINT * np.ptp(y, axis=0)
        if np.ptp(u, axis=0).any() or np.array_equal(u[0], frame.input) or not is_near.all():
            return rows
        self.began_with_step = True
        self.notes.append(
            "the command never changes; took the robot to have rested at the operating point, "
            "under operating_point.input, until the recording began"
        )
        rest = np.tile(np.concatenate([[np.nan], frame.state, frame.input]), (STEADY_START + 1, 1))
        rest[-1, 1 : 1 + len(frame.state)] = np.nan
        return np.vstack([rest, rows])

    def _why_too_few(self, fewest: int) -> str:
        sample_file = self.sample_file
        verb = "is" if self.count == 1 else "are"
        text = f"{counted(self.count, 'usable sample')} {verb} too few; learning takes {fewest}"
        if sample_file.count > fewest and sample_file.gaps > sample_file.count / 2:
            usual = np.median(np.diff(next(sample_file.blocks()).times))
            return (
                f"{text}. The states come {usual:.4g} s apart, but sample_time is "
                f"{self._settings.sample_time:g}; correct or remove it, or give --time-unit"
            )
        return f"{text}. Record states and commands together, for longer and with more excitation"


def _spread(piece: Array) -> Array:
    """Return how much each signal varies over the piece, gaps counting as no motion."""
    known = piece[np.isfinite(piece).all(axis=1), 1:]
    return known.std(axis=0) * np.sqrt(len(known)) if len(known) else np.zeros(known.shape[1])

"""Whether a log has each command beside the reading that it caused, and not beside the one before.

Feedback also ties a reading to the command of its own row, and without excitation the two cannot
be told apart. So a tie counts only if no reading can have shaped the commands, or if it has the
sign of their effect, which feedback would oppose.
"""

import numpy as np
from scipy.special import chdtri

from ...core.arrays import Array
from ...core.identification.recording.record import Record, Structure
from ...core.identification.recording.response import Response
from .feedback import evidence_of_feedback, is_pure_feedback, unforeseen

DEPTH = 2  # earlier rows, which cover what a PID controller remembers
ROWS_PER_UNKNOWN = 4
TIED, BY_CHANCE = 1e-8, 1e-3  # the chance of a tie where there is none, and of a pattern in noise
CLOSE = 0.5  # of a reading's surprise; a tie that explains this much is worth a hint
LINGERING = 0.2  # of a reading, which its past explains. A gain on a sensor's noise leaves none
FIRM = 0.8  # of the tie, which must remain where the largest changes of the commands count most
SPARSE = 4.5  # the kurtosis from which the commands' surprises are steps; that of noise is 3
SHIFTED = (
    "each reading follows the command of its own row, so the log was taken to have each command "
    "beside its result, and the commands were shifted one row up"
)
HINT = (
    " Each reading closely follows the command of its own row. Feedback does that; but if the log "
    "has each command beside its result, move the commands one row up."
)


class Tie:
    """Between what the past does not foresee of a row's commands, and of its readings."""

    def __init__(self, record: Record, simulated: Array) -> None:
        """`simulated` is what a model makes of the earlier commands, with NaN for nothing."""
        self._record, structure = record, Structure((DEPTH,) * record.y.shape[1], DEPTH)
        own = np.roll(record.u, -1, axis=0)
        rows = record.available(structure) & np.isfinite(own).all(axis=1)
        Z, y = (M[rows] for M in record.regression(structure, np.zeros(0)))
        self.exists = self.is_close = self.is_open_loop = False
        if len(Z) < ROWS_PER_UNKNOWN * Z.shape[1]:
            return
        u = own[rows]
        new_y, new_u = unforeseen(y, Z), unforeseen(u, Z)
        slopes = np.linalg.lstsq(new_u, new_y, rcond=1e-10)[0]
        surprise = (new_y**2).sum(axis=0) + 1e-300
        explained = _explained(new_y, new_u)
        self._weights = (slopes / surprise).T * (new_u**2).sum(axis=0)
        # Unlike a few readings, a simulation has no sensor noise to drown the start of a lag.
        foreseen = np.roll(simulated, -1, axis=0)[rows]
        wider = np.hstack([Z, np.where(np.isfinite(foreseen), foreseen, record.y[rows])])
        sharper = _explained(unforeseen(y, wider), unforeseen(u, wider))
        self.exists = np.maximum(explained, sharper).max() * len(Z) > chdtri(u.shape[1], TIED)
        self.is_close = bool(explained.max() > CLOSE)

        sizes = np.linalg.norm(new_u / (new_u.std(axis=0) + 1e-300), axis=1, keepdims=True)
        at_steps = np.linalg.lstsq(sizes * new_u, sizes * new_y, rcond=1e-10)[0]
        has_steps = np.mean(sizes**4) > SPARSE * np.mean(sizes**2) ** 2
        self._holds_at_steps = (
            has_steps and (self._weights * (at_steps - FIRM * slopes).T).sum() > 0
        )

        is_held = (u == record.u[rows]).all(axis=1) & record.moving[rows]
        is_random = _foreseen(u, new_u).max() * len(Z) < chdtri(Z.shape[1], BY_CHANCE)
        lingers = _foreseen(y, new_y)[explained.argmax()] > LINGERING
        # A relay holds its command too, but the readings foretell when it will switch.
        commands = Z[:, (DEPTH + 1) * y.shape[1] :]
        is_blind = evidence_of_feedback(u, commands, Z) < chdtri(Z.shape[1], BY_CHANCE)
        self.is_open_loop = (is_held.mean() > 1 / 3 and is_blind) or (is_random and lingers)

    def is_like(self, response: Response) -> bool:
        """Say whether the tie has the sign with which this effect begins.

        So has positive feedback, and any on a plant that first moves the wrong way. But their tie
        fails where a setpoint steps, so there must be such steps.
        """
        along = (self._weights * response.values).sum(axis=(1, 2))
        shown = along[np.abs(along) > np.linalg.norm(self._weights * response.bounds, axis=(1, 2))]
        is_aligned = len(shown) and shown[0] > 0 and self._holds_at_steps
        return bool(is_aligned and not is_pure_feedback(self._record.for_feedback))


def _explained(y: Array, u: Array) -> Array:
    """Return the share of each column of y that u accounts for."""
    tied = u @ np.linalg.lstsq(u, y, rcond=1e-10)[0]
    return np.asarray((tied**2).sum(axis=0) / ((y**2).sum(axis=0) + 1e-300))


def _foreseen(rows: Array, left: Array) -> Array:
    return np.asarray(1 - (left**2).mean(axis=0) / (rows.var(axis=0) + 1e-300))

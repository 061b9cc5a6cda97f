"""From a recording's samples to a model, with each command in the row where it belongs."""

import numpy as np

from ...config.settings import Settings
from ...core.identification.recording.bounds import stepwise
from ...core.identification.recording.identify import Identified, identify
from ...core.solver.request import MOST_STATES
from ...errors import InputError
from ..design.progress import progress_bar
from .dataset import Dataset
from .own_row import HINT, Tie

VAGUE_LAG = 0.04  # of a limit; a lag whose doubt takes such a margin gives way to a history


def fitted(data: Dataset, settings: Settings) -> tuple[Dataset, Identified, str]:
    """Return the samples as they were fitted, the model, and a hint if their rows are in doubt."""
    found = _identified(data, settings)
    tie = Tie(data.record, found.simulation.y)
    if tie.exists and (tie.is_open_loop or tie.is_like(found.response)):
        shifted = Dataset(data.sample_file, settings, shifted=True)
        if not (other := _identified(shifted, settings)).model.structure.delay:
            return shifted, other, ""
    return data, found, HINT * tie.is_close


def _identified(data: Dataset, settings: Settings) -> Identified:
    values, frame = settings.values, settings.frame
    with progress_bar("fitting", "models") as bar:
        most = MOST_STATES[values["learning.method"]]
        limits = np.array([frame.state_min, frame.state_max])
        models = identify(data.record, limits, values["model.input_delay"], most, bar.update)
        if (found := next(models, None)) is None:
            raise InputError(
                "too few samples follow each other to fit a model; record states and commands "
                "together, for longer and with more excitation"
            )
        for_timing = stepwise(found.model, frame.input_max - frame.input_min).margin
        is_vague = (for_timing > VAGUE_LAG * (frame.state_max - frame.state_min) / 2).any()
        return next(models, found) if is_vague else found

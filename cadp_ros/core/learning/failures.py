"""Parts of the learner that the controller can do without, and that keep failing."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...errors import InputError
from ..safety.tube import NoTubeError

PERSISTENT = 3  # failures in a row; fewer happen where data are ill-conditioned for a moment


class Failures:
    def __init__(self) -> None:
        self._runs: dict[str, tuple[int, str]] = {}  # each part's count, and its latest error

    def note(self, part: str, error: str | None) -> None:
        """None stands for a success."""
        count, _ = self._runs.pop(part, (0, ""))
        if error is not None:
            self._runs[part] = count + 1, error

    @contextmanager
    def of(self, part: str) -> Iterator[None]:
        """Go on past a numerical error."""
        try:
            yield
        except (np.linalg.LinAlgError, NoTubeError, InputError) as error:
            self.note(part, f"{type(error).__name__}: {error}")
        else:
            self.note(part, None)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"{part} keeps failing ({error}); controlling without it"
            for part, (count, error) in sorted(self._runs.items())
            if count >= PERSISTENT
        )

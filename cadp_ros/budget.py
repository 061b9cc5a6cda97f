"""How much slow work may follow one command."""

from time import thread_time

SHARE = 0.15  # of the sample time; the piece that begins just before then must fit as well
LEAST = 2e-3  # seconds; at high rates, less would leave no time for any piece
PATIENCE = 8  # samples without time, after which one piece is done anyway


class Budget:
    """Counts this thread's processor time, so that a busy machine does not slow the learning."""

    def __init__(self, sample_time: float) -> None:
        self._seconds = max(SHARE * sample_time, LEAST)
        self._deadline, self._waited = 0.0, 0

    def begin(self) -> None:
        """Note that the work on a sample begins."""
        self._deadline, self._waited = thread_time() + self._seconds, self._waited + 1

    def has_time(self) -> bool:
        """Say whether one more piece of slow work may begin."""
        if self._waited <= PATIENCE and thread_time() >= self._deadline:
            return False
        self._waited = 0
        return True

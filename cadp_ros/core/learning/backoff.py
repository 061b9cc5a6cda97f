"""When to try again something costly that may bring nothing."""

FIRST_WAIT, LONGEST_WAIT = 0.04, 20.0  # seconds


class Backoff:
    """It waits twice as long after each try, until one succeeds."""

    def __init__(self) -> None:
        self._next_try, self._wait = 0.0, FIRST_WAIT

    def allows(self, time: float) -> bool:
        """Say whether to try now, which counts as a try."""
        if time < self._next_try:
            return False
        self._next_try, self._wait = time + self._wait, min(2 * self._wait, LONGEST_WAIT)
        return True

    def succeeded(self) -> None:
        self._wait = FIRST_WAIT

"""Progress bars for long computations."""

import sys

from tqdm import tqdm


def refresh_period() -> float:
    """Without a terminal, a line every few seconds is progress enough."""
    return 0.1 if sys.stderr.isatty() else 5


def progress_bar(what: str, unit: str, total: int | None = None) -> tqdm:
    period = refresh_period()
    return tqdm(desc=what, total=total, unit=f" {unit}", delay=1, mininterval=period, leave=False)

"""Progress bars for long computations."""

import sys

from tqdm import tqdm


def progress_bar(what: str, unit: str, total: int | None = None) -> tqdm:
    """Without a terminal, a line every few seconds is progress enough."""
    pace = 0.1 if sys.stderr.isatty() else 5
    return tqdm(desc=what, total=total, unit=f" {unit}", delay=1, mininterval=pace, leave=False)

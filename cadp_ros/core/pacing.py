"""How slow work is spread over samples, without a clock in the core.

Each piece of slow work asks `HasTime` first, and waits for a later sample if the answer is no.
"""

from collections.abc import Callable

HasTime = Callable[[], bool]


def always() -> bool:
    return True

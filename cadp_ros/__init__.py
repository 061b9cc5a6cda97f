"""Learn the LQR gain of a running robot without breaking its limits.

The names below are the Python interface. The modules behind them may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .controller import Certificate, Controller, Status
    from .errors import InputError

__all__ = ["Certificate", "Controller", "InputError", "Status"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a node owns its signals before the slow imports begin.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(
        import_module(".errors" if name == "InputError" else ".controller", __name__), name
    )

"""How a command tells of its failure, and the exit status that goes with it."""

import sys
from collections.abc import Iterable

from ..errors import NoCertificateError


class ReportedError(Exception):
    """A failure that the user has been told of."""

    def __init__(self, status: int) -> None:
        super().__init__(status)
        self.status = status


def reported(error: Exception, advice: Iterable[str] = ()) -> ReportedError:
    """Print the cause at once, and then the advice, which may be slow to come."""
    is_refusal = isinstance(error, NoCertificateError)
    print(f"cadp: {'no certificate: ' * is_refusal}{error}", file=sys.stderr, flush=True)
    for text in advice:
        print(text, file=sys.stderr, flush=True)
    return ReportedError(1 if is_refusal else 2)

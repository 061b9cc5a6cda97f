"""After a refusal: try changes to the user's file, and offer those that the whole design passes."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import indent
from time import monotonic
from typing import Any

import numpy as np
import yaml

from ...config.settings import Settings
from ...core.control import survey
from ...errors import InputError, NoCertificateError
from .changes import BEST_EFFORT, Changes, edited, revised
from .cures import Cure, cures
from .main import design, looks_provable
from .progress import OutOfTimeError, trial
from .refusal import DriftError, NoProofError, UnsteerableError
from .smaller_tasks import smaller_tasks

ENOUGH = 2  # cures
# Seconds from the refusal, within which a trial must end: for another cure, and for the first.
PATIENCE, LONGEST = 20.0, 50.0
FOR_BEST_EFFORT = 15.0  # seconds at least, on top of that
HEADING = "Each change below was tried, and gives a guarantee."
# The user's file keeps its own `__file__`, by which it may find others.
APPENDED = "__file__ = {0!r}\nexec(compile(open(__file__, 'rb').read(), __file__, 'exec'))\n{1}"


def advice(settings: Settings, refusal: Exception) -> Iterator[str]:
    """Yield text for the user, each piece as soon as it is known."""
    start, offered = monotonic(), list[Changes]()
    if isinstance(refusal, UnsteerableError | DriftError):
        candidates = smaller_tasks(settings, refusal)
    else:
        candidates = cures(settings, refusal)
    try:
        for cure in candidates:
            # What holds an offered change and more would be no news.
            keys = cure.steps[-1].keys()
            if "states" not in keys and any(earlier.keys() <= keys for earlier in offered):
                continue
            with trial(start + (PATIENCE if offered else LONGEST)):
                changes = _mildest(settings, cure)
            if changes:
                yield from [HEADING] * (not offered)
                words = _in_words(settings, cure, changes)
                yield f"Or, {words[0].lower()}{words[1:]}" if offered else words
                offered.append(changes)
            if len(offered) == ENOUGH:
                break
    except OutOfTimeError:
        yield from [f"No change that helps was found within {LONGEST:g} s."] * (not offered)
    else:
        yield from ["No change that helps was found."] * (not offered)
    deadline = max(start + LONGEST, monotonic() + FOR_BEST_EFFORT)
    if isinstance(refusal, NoProofError) and _has_best_effort(settings, deadline):
        yield f"{BEST_EFFORT}."


def _mildest(settings: Settings, cure: Cure) -> Changes | None:
    """A quick look finds the step to begin at. Only the whole design vouches for one."""

    def passes(test: Callable[[Settings], bool], changes: Changes) -> bool:
        try:
            with _dynamics(settings, cure.appendix) as dynamics:
                return test(edited(settings, changes | dynamics))
        except (InputError, NoCertificateError):
            return False

    steps, promises = [step for step in cure.steps if step], partial(passes, looks_provable)
    first, last = 0, len(steps) - 1
    if last > 0:
        if not promises(steps[last]):
            return None
        first = bisect_left(steps, True, hi=last, key=promises)
    # The quick look errs on the safe side, and a design that fails is quick too.
    tries = (steps[k] for k in sorted({first - 1, first, first + 1, last}) if 0 <= k <= last)
    return next((step for step in tries if passes(_is_guaranteed, step)), None)


def _is_guaranteed(settings: Settings) -> bool:
    regulator = revised(settings, design(settings).changes, draft=False).regulator()
    return regulator.status.guaranteed and bool((survey.start_box(regulator.student) > 0).all())


def _has_best_effort(settings: Settings, deadline: float) -> bool:
    try:
        with trial(deadline):
            changes = design(settings, best_effort=True).changes
        revised(settings, changes, draft=False).regulator()
    except (InputError, NoCertificateError, OutOfTimeError):
        return False
    return True


@contextmanager
def _dynamics(settings: Settings, appendix: str) -> Iterator[Changes]:
    """Yield the key for dynamics with this appendix. The user's own file is left alone."""
    if not appendix:
        yield {}
        return
    with TemporaryDirectory() as folder:
        path = Path(folder) / "appended.py"
        path.write_text(APPENDED.format(settings.values["design.dynamics"], appendix), "utf-8")
        yield {"design.dynamics": str(path)}


def _in_words(settings: Settings, cure: Cure, changes: Changes) -> str:
    lines = [
        f"remove {key}" if value is None else f"{key}: {_as_yaml(value)}"
        for key, value in changes.items()
    ]
    if cure.appendix:
        name = Path(settings.values["design.dynamics"]).name
        lines += [f"and at the end of {name}:", indent(cure.appendix.rstrip(), "    ")]
    return f"{cure.condition}:\n" + indent("\n".join(lines), "    ")


def _as_yaml(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.item() if value.size == 1 else value.ravel().tolist()
    return yaml.safe_dump([value], default_flow_style=True, width=2**31, allow_unicode=True)[1:-2]

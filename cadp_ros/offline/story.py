"""What happened in a simulated run, in plain words."""

from typing import Any

from ..config.wording import counted, percent
from ..core.law.doubts import Doubt
from . import top_view
from .run import Run, relative_error

NOTABLE = 0.01  # a change of the gain's relative error


def what_happened(run: Run) -> str:
    """Return one sentence, without its full stop."""
    steps = counted(len(run.records), "step")
    limits = f"broke a limit at {run.violations} of" if run.violations else "kept every limit for"
    if run.proposals.size:
        proposals = counted(run.proposed.sum(), "proposal")
        replaced = f"the guard replaced {run.intervened.sum()} of {proposals}"
        return f"The robot {limits} {steps} under another controller; {replaced}"
    rest = top_view.outcome(run) if run.scenario.settings.pose else _learning(run)
    return f"The robot {limits} {steps}" + f"; {rest}" * bool(rest)


def _learning(run: Run) -> str:
    if not run.optimum or run.scenario.settings.values["learning.method"] == "none":
        return ""
    first, last = (relative_error(run.milestones[k].gain, run.optimum[0]) for k in (0, -1))
    if last > first - NOTABLE:
        return f"its gain ended {percent(last)} off the LQR optimum, from {percent(first)} at first"
    return f"learning took its gain from {percent(first)} to {percent(last)} off the LQR optimum"


def verdict(summary: dict[str, Any]) -> str:
    """It is of the whole run. The controller's own words are of the last sample."""
    if summary["violations"] and summary["guaranteed"]:
        return (
            "a limit was broken, so the plant is not the one that the file declares, or a margin "
            "that was only simulated is too small; `cadp check` says what is proved"
        )
    if summary["guaranteed"]:
        return str(summary["guarantee"])
    first = Doubt[summary["doubts"][0].upper()]
    doubts = ", ".join(summary["doubts"])
    return f"not guaranteed in all or part of the run ({doubts}); {first.cure}"


def last_line(run: Run) -> str:
    summary = run.summary()
    has_held = summary["guaranteed"] and not summary["violations"]
    text = "the guarantee held throughout" if has_held else verdict(summary)
    if has_held and (keys := run.scenario.beyond_declared()):
        text = (
            "the controller noticed no fault, but the guarantee does not cover this run: the "
            f"simulator is beyond what you declared in {', '.join(keys)}"
        )
    return f"{what_happened(run)}. {text[0].upper()}{text[1:]}."


def headline(run: Run) -> str:
    doubts = ", ".join(run.status["doubts"])
    return what_happened(run) + f". Not guaranteed ({doubts})" * bool(doubts)

"""`cadp replay`, and `cadp design --log`."""

import json
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from ..config import guarantee
from ..config.files import ParameterFile, blaming
from ..config.rewriting import rewritten
from ..config.settings import Settings
from ..config.storage import staged
from ..core.arrays import Array
from ..core.safety.certificate import Certificate
from ..errors import InputError, NoCertificateError
from ..offline.design.changes import Changes, initial_keys, revised
from ..offline.design.ellipsoid import OTHER_GAIN
from ..offline.design.main import earlier_design
from ..offline.design.rough_model import sample_model
from ..offline.logs.events import Selection, Source
from ..offline.logs.reading import open_log, timeline
from ..offline.replay import report
from ..offline.replay.dataset import Dataset
from ..offline.replay.findings import Findings
from ..offline.replay.fitting import Fit
from ..offline.replay.sample_file import SampleFile

FILES = ("summary.json", "report.png", "learned.yaml")


@contextmanager
def _study(arguments: Namespace, settings: Settings) -> Iterator[tuple[Findings, Source]]:
    if "model.B" not in settings.given:
        raise InputError("model.B is missing; add it, or run `cadp design` without a log first")
    topics = arguments.state_topic or settings.values["state.topics"]
    selection = Selection(
        topics,
        arguments.command_topic,
        arguments.start,
        arguments.end,
        arguments.time_column,
        arguments.time_unit,
    )
    if None not in (selection.start, selection.end) and not arguments.start < arguments.end:
        raise InputError("--start must come before --end")
    with tempfile.TemporaryFile() as file:
        sample_file = SampleFile(file, settings)
        with open_log(arguments.log, settings, selection) as source:
            # Without a terminal, a line every few seconds is progress enough.
            pace = 0.1 if sys.stderr.isatty() else 5
            events = tqdm(
                source.events(),
                "reading",
                source.length,
                unit=" messages",
                unit_scale=True,
                delay=1,
                mininterval=pace,
            )
            sample_file.fill(timeline(events, selection, settings.sample_time))
            data = Dataset(sample_file, settings)
        for note in dict.fromkeys(source.notes):
            print(f"note: {note}")
        yield Findings(Fit(data), settings), source


def design_from_log(arguments: Namespace, settings: Settings) -> tuple[Changes, Array]:
    """Return the keys to write, and the fitted A."""
    if settings.values["safety.region"] == "model" or arguments.best_effort:
        raise InputError(
            "safety.region: model and --best-effort start from a rough model, not from a log; "
            "remove --log, or use safety.region: data without --best-effort"
        )
    changes = earlier_design(settings) | sample_model(settings)
    settings = revised(settings, changes)
    with _study(arguments, settings) as (findings, _):
        changes |= initial_keys(findings.certificate(settings.values["initial.K"]))
        return changes, findings.fit.data.scaling.inverse.dynamics(findings.fit.estimate.A)


def replay(arguments: Namespace) -> int:
    file, out = ParameterFile(arguments.config), arguments.out
    settings = Settings.from_file(file.path, draft=True)
    own = Settings.from_file(file.path).first if "initial.P" in settings.given else None
    with blaming(file.path):
        changes = sample_model(settings)
        settings = revised(settings, changes)
    with (
        staged(out, FILES, [file.path, arguments.log]) as stage,
        _study(arguments, settings) as (findings, source),
    ):
        summary = report.summarise(findings, settings) | {
            "notes": list(dict.fromkeys(source.notes))
        }
        print(*report.in_words(summary), sep="\n")
        certificate, origin, remark = _first_certificate(findings, own, settings)
        shown = {"given": own} if own else {}
        if certificate:
            if certificate is not own:
                changes |= initial_keys(certificate) | {"safety.coverage": None}
                shown["verified"] = certificate
            (stage / "learned.yaml").write_text(rewritten(file, changes), encoding="utf-8")
            learned = Settings.from_file(stage / "learned.yaml")
            ranges = guarantee.ranges(learned, learned.regulator())
            print(f"learned.yaml: {remark}", *ranges, sep="\n")
        summary |= {"certificate": origin, "certificate_remark": remark}
        (stage / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        verdict = "a gain was learned" if summary["gain"] else "no gain was learned"
        title = (
            f"{arguments.log.name}: {verdict}; {len(summary['limits_broken'])} limits were broken"
        )
        report.draw(findings, settings, shown, title.replace("$", ""), stage / "report.png")
    print(f"see {out / 'report.png'}")
    if certificate is None:
        stale = f" {out / 'learned.yaml'} is from an earlier run." * (out / "learned.yaml").exists()
        raise NoCertificateError(f"{remark}.{stale} {source.contents}")
    return 1 if summary["violations"] else 0


def _first_certificate(
    findings: Findings, own: Certificate | None, settings: Settings
) -> tuple[Certificate | None, str | None, str]:
    """Prefer a verified one for the learned gain, then the user's own, then any verified one."""
    if settings.problem.plants:
        return own, "own", "your own design, since plans need no certificate for the learned gain"
    if settings.values["safety.region"] == "model":
        return None, None, "safety.region: model needs a design; run `cadp design`"
    try:
        return (
            findings.certificate(findings.gain),
            "verified",
            "a verified certificate for the learned gain",
        )
    except NoCertificateError as error:
        reason = str(error).removesuffix(OTHER_GAIN)
    if findings.refusal:
        return None, None, reason
    if own and not findings.contradicts(own):
        return own, "own", f"your own certificate. The learned gain has none: {reason}"
    try:
        return findings.certificate(None), "verified", "a verified certificate for another gain"
    except NoCertificateError as error:
        return None, None, f"{error}{'; the data also contradict initial.*' * bool(own)}"

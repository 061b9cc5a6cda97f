"""`cadp replay`, and `cadp design --log`."""

import json
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from ..config.files import ParameterFile, blaming
from ..config.settings import Settings, controller_keys
from ..config.storage import staged
from ..core.arrays import Array
from ..errors import InputError, NoCertificateError
from ..offline.design.changes import Changes
from ..offline.design.progress import refresh_period
from ..offline.logs.events import Selection
from ..offline.logs.reading import open_log, recorded_period, timeline
from ..offline.replay import outcome, picture, report, words
from ..offline.replay.dataset import Dataset
from ..offline.replay.draft import Draft
from ..offline.replay.findings import Findings
from ..offline.replay.sample_file import SampleFile
from .files import write_design

FILES = ("summary.json", "report.png", "learned.yaml")


def _selection(arguments: Namespace, settings: Settings) -> Selection:
    if None not in (arguments.start, arguments.end) and not arguments.start < arguments.end:
        raise InputError("--start must come before --end")
    return Selection(
        arguments.state_topic or settings.values["state.topics"],
        arguments.command_topic or settings.values["command.topics"],
        arguments.start,
        arguments.end,
        arguments.time_column,
        arguments.time_unit,
    )


def _draft(arguments: Namespace, file: ParameterFile) -> Draft:
    def period(settings: Settings) -> float:
        return recorded_period(arguments.log, settings, _selection(arguments, settings))

    with blaming(file.path):
        return Draft(controller_keys(file), period)


@contextmanager
def _study(arguments: Namespace, draft: Draft) -> Iterator[Findings]:
    """Read the recording and fit a model. Its samples stay on disk until the block ends."""
    settings, selection = draft.settings, _selection(arguments, draft.settings)
    with tempfile.TemporaryFile() as file:
        sample_file = SampleFile(file, settings)
        with open_log(arguments.log, settings, selection) as source:
            events = tqdm(
                source.events(),
                "reading",
                source.length,
                unit=" messages",
                unit_scale=True,
                delay=1,
                mininterval=refresh_period(),
            )
            sample_file.fill(timeline(events, selection, settings.sample_time))
            findings = Findings(Dataset(sample_file, settings), draft)
        findings.notes[:0] = dict.fromkeys(source.notes + sample_file.notes)
        yield findings


def design_from_log(arguments: Namespace, file: ParameterFile) -> tuple[Changes, Array]:
    """Return the keys to write, and the fitted A."""
    with _study(arguments, _draft(arguments, file)) as findings:
        print(*words.of_findings(report.summarise(findings), findings), sep="\n", flush=True)
        result = outcome.for_design(findings, best_effort=arguments.best_effort)
    assert result.changes is not None
    print(*result.notes, result.remark, sep="\n")
    return result.changes, findings.model.A


def replay(arguments: Namespace) -> int:
    file, out = ParameterFile(arguments.config), arguments.out
    with (
        staged(out, FILES, [file.path, arguments.log]) as stage,
        _study(arguments, _draft(arguments, file)) as findings,
    ):
        summary = report.summarise(findings)
        print(*words.of_findings(summary, findings), sep="\n", flush=True)
        result = outcome.for_replay(findings, best_effort=arguments.best_effort)
        description: list[str] = []
        if result.changes is not None:
            A = findings.model.A if result.changes else None
            _, description = write_design(file, result.changes, A, out / "learned.yaml", stage)
        summary |= {
            "notes": [*findings.notes, *result.notes],
            "certificate": result.origin,
            "certificate_remark": result.remark,
            "design": description,
        }
        (stage / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        title = words.title(arguments.log.name, summary, findings)
        picture.draw(findings, title, stage / "report.png")
    if result.changes is None:
        learned = out / "learned.yaml"
        stale = f" {learned} is from an earlier run." if learned.exists() else ""
        raise NoCertificateError(f"{result.remark}.{stale}")
    print(*words.of_controller(result, findings, out), sep="\n")
    return 1 if summary["violations"] else 0

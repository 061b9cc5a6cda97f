"""Gathers the files of an export."""

import re
from pathlib import Path
from typing import NamedTuple

from ...config import learned_state
from ...config.guarantee import headline
from ...config.settings import Settings
from ...core.control.regulator import Regulator
from ...core.step.library import FOLDER
from ...errors import InputError
from .headers import build_header, public_header, public_names
from .needs import Needs
from .readme import readme
from .recording import recording_header
from .tables import Tables

OWN = Path(__file__).parent / "c"
HOST = "build.h", "host.h", "handover.c", "ring.c"  # these serve Python and its learner
# A header of that name would hide the C library's.
STANDARD = (
    "assert complex ctype errno features fenv float inttypes limits locale math memory setjmp "
    "signal stdarg stdbool stddef stdint stdio stdlib string strings time unistd wchar wctype"
)


class Export(NamedTuple):
    files: dict[str, str]  # by their paths in the folder
    needs: Needs
    verdict: list[str]


def export(settings: Settings, prefix: str = "cadp", learned: Path | None = None) -> Export:
    fixed = Settings({**settings.given, "learning.method": "none"})
    regulator, remarks = _regulator(fixed, settings, learned)
    law = regulator.law
    tables = Tables(law)
    needs, verdict = Needs.of(law, tables.size), _verdict(fixed, regulator) + remarks
    step = {p.name: p.read_text() for p in sorted(FOLDER.glob("*.[ch]")) if p.name not in HOST}
    step |= {"tables.c": tables.source, "build.h": build_header(prefix, needs)}
    public = {p.relative_to(OWN).as_posix(): p.read_text() for p in sorted(OWN.rglob("*.[ch]"))}
    public |= {
        "README.md": readme(fixed, regulator, needs, verdict),
        "self_test/recording.h": recording_header(regulator),
        f"{prefix}.h": public_header(settings, needs),
    }
    names = public_names(settings)
    _check_prefix(prefix, names, step)
    prefixed = {path: _with_prefix(text, prefix, names) for path, text in public.items()}
    return Export(step | prefixed, needs, verdict)


def _regulator(
    fixed: Settings, settings: Settings, learned: Path | None
) -> tuple[Regulator, list[str]]:
    """Return a regulator that does not learn and so keeps one law, and what the user must know."""
    if settings.values["safety.bodies"] is not None:
        raise InputError(
            "an arm that takes efforts cannot be exported, since its rigid-body dynamics are "
            "computed in Python; only one with design.command: position or velocity can"
        )
    regulator, remarks = fixed.regulator(), []
    if settings.values["safety.region"] == "data":
        remarks.append("The region is the one at the start, and does not grow with the data.")
    if learned:
        teacher = settings.regulator()
        learned_state.load(learned, settings, teacher)
        if obstacle := regulator.student.take_from(teacher.student):
            raise InputError(f"{learned} cannot be exported: {obstacle}")
    return regulator, remarks


def _verdict(settings: Settings, regulator: Regulator) -> list[str]:
    guide, lines = regulator.law.guide, [headline(settings, regulator)]
    if regulator.status.doubts:
        lines = [f"No step of this controller returns 0: {lines[0]}."]
    if not (guide.has_model or (guide.to_integral and regulator.student.first.contraction < 1)):
        lines.append("The file has no model, so no load is cancelled; --learned would bring one.")
    return lines


def _check_prefix(prefix: str, names: list[str], step: dict[str, str]) -> None:
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", prefix) or len(prefix) > 24:
        raise InputError(
            f"--prefix {prefix!r} must be up to 24 small letters, digits and single underscores, "
            "and begin with a letter"
        )
    taken = set(re.findall(r"\w+", "".join(step[name] for name in step if name != "tables.c")))
    clashes = prefix != "cadp" and not taken.isdisjoint(_named(prefix, tail) for tail in names)
    if clashes or f"{prefix}.h" in step or prefix in STANDARD.split():
        raise InputError(f"--prefix {prefix} would take a name that C or the step has; use another")


def _named(prefix: str, tail: str) -> str:
    return f"{prefix if tail.islower() else prefix.upper()}_{tail}"


def _with_prefix(text: str, prefix: str, names: list[str]) -> str:
    new = {_named("cadp", tail): _named(prefix, tail) for tail in names} | {"cadp.h": f"{prefix}.h"}
    return re.sub(r"\bcadp\.h\b|\w+", lambda word: new.get(word[0], word[0]), text)

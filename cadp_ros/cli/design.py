"""`cadp design`, from a rough model or from a log."""

from argparse import Namespace

from ..config.files import ParameterFile
from ..config.parameters import CONTROLLER, SIMULATOR
from ..config.settings import Settings
from ..config.storage import staged
from ..config.wording import command
from ..errors import InputError
from .files import design_from_model, write_design

OF_A_LOG = ("state_topic", "start", "end", "time_column", "time_unit")  # flags that need --log


def design(arguments: Namespace) -> int:
    file, out = ParameterFile(arguments.file), arguments.out
    with staged(out.parent, [out.name], [file.path, arguments.log or file.path]) as stage:
        if arguments.log:
            from .replay import design_from_log

            changes, A = design_from_log(arguments, file)
        elif given := [flag for flag in OF_A_LOG if getattr(arguments, flag) is not None]:
            raise InputError(f"--{given[0].replace('_', '-')} selects from a log; add --log")
        else:
            settings = Settings.from_file(file.path, draft=True)
            changes, A = design_from_model(file, settings, best_effort=arguments.best_effort)
        new, description = write_design(file, changes, A, out, stage)
    print(*description, sep="\n")
    if replaced := _replaced(file, new):
        print(f"it has replaced your {', '.join(replaced)}")
    simulate = command("simulate", out)
    first = "" if new.has_section(SIMULATOR) else "add a plant_simulator section, and "
    print(f"wrote {out}. Next: {first}try it with `{simulate}`")
    return 0


def _replaced(old: ParameterFile, new: ParameterFile) -> list[str]:
    """Return the keys that the user wrote and that have changed, but for the design's own."""
    before, after = old.keys(CONTROLLER), new.keys(CONTROLLER)
    own = ("initial.", "safety.", "design.dynamics", "design.urdf")  # paths are only restated
    return [k for k in before if not k.startswith(own) and after.get(k, before[k]) != before[k]]

"""`cadp design`, from a rough model or from a log."""

from argparse import Namespace

from ..config.files import ParameterFile
from ..config.settings import Settings
from ..config.storage import staged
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
        _, description = write_design(file, changes, A, out, stage)
    print(f"wrote {out}")
    written = [key for key, value in changes.items() if value is not None]
    if others := [key for key in written if not key.startswith(("initial.", "safety."))]:
        print(f"besides the design itself, it has new values of {', '.join(others)}")
    print(*description, sep="\n")
    return 0

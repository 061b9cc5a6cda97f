"""Arguments and exit statuses. Each command imports what it needs, so that `--help` is quick."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from ..config.interruption import Interrupted, interruptible
from ..errors import InputError, NoCertificateError
from .failure import ReportedError, reported

STATUSES = (
    "Exit status: 0 for success, 1 where a limit was broken or no certificate exists, "
    "2 for bad input."
)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="cadp", description="Learn a robot's LQR gain within its limits.", epilog=STATUSES
    )
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, function: str, text: str) -> argparse.ArgumentParser:
        """`function` is MODULE.NAME within this package."""
        made = commands.add_parser(name, help=text, description=text, epilog=STATUSES)
        made.set_defaults(function=function)
        return made

    designers = []
    for name, text in (
        ("demo", "Run controller, solver and simulator as three ROS 2 processes."),
        ("simulate", "Run the same loop in one process, without ROS, repeatably."),
    ):
        run = command(name, "runs.run", text)
        designers.append(run)
        run.add_argument(
            "scenario", help="2d, 5d, cartpole, arm, quadrotor, guard, servo, or a parameter file"
        )
        run.add_argument(
            "--out", type=Path, default=Path("out"), metavar="DIR", help="default: out"
        )
        run.add_argument("--method", choices=("robust", "paper", "none"), help="the learner")
        run.add_argument("--steps", type=int, help="the length of the run")
        run.add_argument("--seed", type=int, help="seeds the start, the noise and the exploration")
        run.add_argument("--bag", action="store_true", help="also write the MCAP bag DIR/bag")

    check = command(
        "check", "check.check", "Validate a parameter file, and say what is guaranteed."
    )
    check.add_argument("file")

    design = command(
        "design", "design.design", "Derive a safe first controller from a rough model."
    )
    design.add_argument("file", type=Path)
    design.add_argument("--log", type=Path, help="use a bag or a CSV in place of design.A")
    design.add_argument("--out", type=Path, required=True, metavar="NEW_FILE")

    replay = command("replay", "replay.replay", "Learn from a bag or a CSV, and audit it.")
    replay.add_argument("log", type=Path)
    replay.add_argument("--config", type=Path, required=True, metavar="FILE")
    replay.add_argument("--out", type=Path, default=Path("out"), metavar="DIR", help="default: out")

    export = command("export", "export.export", "Write the controller as C, for any target.")
    export.add_argument("file")
    export.add_argument("--out", type=Path, required=True, metavar="DIR")
    export.add_argument(
        "--learned", type=Path, metavar="STATE_FILE", help="take the gain and model from there"
    )
    export.add_argument("--prefix", default="cadp", help="of the header and its names")

    for designer in (design, replay, *designers):
        designer.add_argument(
            "--best-effort",
            action="store_true",
            help="where the numbers admit no proof, design a controller all the same",
        )

    for reader in (design, replay):
        for signal in ("state", "command"):
            reader.add_argument(
                f"--{signal}-topic",
                action="append",
                metavar="TOPIC",
                help=f"may be repeated; default: {signal}.topics, that is /{signal}",
            )
        reader.add_argument(
            "--time-column",
            metavar="COLUMN",
            help="of a CSV: a name, a number from 1, SEC,NANOSEC or none",
        )
        reader.add_argument("--time-unit", choices=("s", "ms", "us", "ns", "min", "h"))
        for end in ("start", "end"):
            reader.add_argument(
                f"--{end}", type=float, metavar="SECONDS", help="counted from the log's beginning"
            )
    return top


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow small matrices down
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a letter of some name
        sys.stdout.reconfigure(errors="backslashreplace")
    module, _, function = arguments.function.partition(".")
    try:
        # Leaving by an exception lets each command stop its processes and remove partial output.
        with interruptible():
            return getattr(import_module(f".{module}", __package__), function)(arguments)
    except (InputError, OSError, NoCertificateError) as error:
        return reported(error).status
    except ReportedError as error:
        return error.status
    except Interrupted as interruption:
        print("cadp: interrupted", file=sys.stderr)
        return 128 + interruption.number

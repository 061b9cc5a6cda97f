"""`cadp demo` and `cadp simulate`."""

from argparse import Namespace
from collections.abc import Callable

from ..config import guarantee
from ..config.files import blaming
from ..config.scenario import Scenario, find
from ..config.storage import staged
from ..errors import InputError
from ..offline.run import Run
from ..offline.run_report import FILES, write_run
from ..offline.simulation import simulate
from ..offline.world import World


def run(arguments: Namespace) -> int:
    def given(**keys: str) -> dict[str, object]:
        values = {key: getattr(arguments, flag) for flag, key in keys.items()}
        return {key: value for key, value in values.items() if value is not None}

    path = find(arguments.scenario)
    controller = given(method="learning.method", seed="learning.seed")
    scenario = Scenario.from_file(path, controller, given(steps="steps", seed="seed"))
    with blaming(path):
        World(scenario)  # so that a plant that cannot be made stops the command before any node
    runner = _demo() if arguments.command == "demo" else simulate
    if runner is simulate:  # in a demo, the controller's log says so
        print(guarantee.at_start(scenario.settings)[0])
    if arguments.bag and (arguments.out / "bag").exists():
        raise InputError(f"{arguments.out / 'bag'} exists; remove it, or change --out")
    with staged(arguments.out, FILES, [path]) as stage:
        result = runner(scenario)
        write_run(result, stage)
        if arguments.bag:
            from ..offline.logs.writing import write_run_bag

            write_run_bag(result, stage / "bag")
    summary = result.summary()
    error = summary["gain_error"]
    distance = "" if error is None else f"; the gain is {100 * error:.2g} % from the LQR optimum"
    print(f"{summary['steps']} steps, {summary['violations']} with a limit broken{distance}")
    print(f"see {arguments.out / 'report.png'}")
    return 1 if summary["violations"] else 0


def _demo() -> Callable[[Scenario], Run]:
    from ..nodes.main import require_ros

    require_ros()
    from ..nodes.demo import demo

    return demo

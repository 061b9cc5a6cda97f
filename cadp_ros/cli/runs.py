"""`cadp demo` and `cadp simulate`."""

from argparse import Namespace
from collections.abc import Callable

from ..config.files import ParameterFile, blaming
from ..config.parameters import SIMULATOR
from ..config.planned import NotDesignedError, nonlinear_source
from ..config.scenario import Scenario, find, variant
from ..config.settings import Settings
from ..config.storage import staged
from ..errors import InputError
from ..offline.run import Run
from ..offline.run_report import FILES, write_run
from ..offline.simulation import simulate
from ..offline.world import World
from .files import design_from_model, write_design

DESIGNED = "designed.yaml"


def run(arguments: Namespace) -> int:
    def given(**keys: str) -> dict[str, object]:
        values = {key: getattr(arguments, flag) for flag, key in keys.items()}
        return {key: value for key, value in values.items() if value is not None}

    path, preset = find(arguments.scenario), variant(arguments.scenario)
    controller = preset.controller | given(method="learning.method", seed="learning.seed")
    simulator = preset.simulator | given(steps="steps", seed="seed")
    runner = _demo() if arguments.command == "demo" else simulate
    if arguments.bag and (arguments.out / "bag").exists():
        raise InputError(f"{arguments.out / 'bag'} exists; remove it, or change --out")
    try:
        scenario, draft = Scenario.from_file(path, controller, simulator), None
    except NotDesignedError:
        draft = Settings.from_file(path, draft=True, **controller)
        if not nonlinear_source(draft.values) and draft.values["design.A"] is None:
            raise
        with blaming(path):  # a fault in the simulator's section should not wait for the design
            Scenario(draft, ParameterFile(path).keys(SIMULATOR) | simulator)

    with staged(arguments.out, [*FILES, *[DESIGNED] * bool(draft)], [path]) as stage:
        if draft:
            file = ParameterFile(path)
            changes, A = design_from_model(file, draft, best_effort=arguments.best_effort)
            description = write_design(file, changes, A, stage / DESIGNED)
            print(f"designed {arguments.out / DESIGNED}", *description, sep="\n", flush=True)
            scenario = Scenario.from_file(stage / DESIGNED, controller, simulator)
        with blaming(path):
            World(scenario)  # so that a plant that cannot be made stops the command before any node
            status = scenario.settings.regulator().status
        if runner is simulate and not draft:  # in a demo, the controller's log says so
            print(status.guarantee)
        result = runner(scenario)
        write_run(result, stage)
        if arguments.bag:
            from ..offline.logs.writing import write_run_bag

            write_run_bag(result, stage / "bag")
    summary = result.summary()
    error = summary["gain_error"]
    distance = "" if error is None else f"; the gain is {100 * error:.2g} % from the LQR optimum"
    print(f"{summary['steps']} steps, {summary['violations']} with a limit broken{distance}")
    if "interventions" in summary:
        print("the guard stepped in at {interventions} of {proposals} proposals".format(**summary))
    print(f"see {arguments.out / 'report.png'}")
    return 1 if summary["violations"] else 0


def _demo() -> Callable[[Scenario], Run]:
    from ..nodes.main import require_ros

    require_ros()
    from ..nodes.demo import demo

    return demo

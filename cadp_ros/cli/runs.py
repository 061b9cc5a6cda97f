"""`cadp demo` and `cadp simulate`."""

from argparse import Namespace
from collections.abc import Callable

from ..config.files import Keys, ParameterFile, blaming
from ..config.parameters import SIMULATOR
from ..config.plan_keys import NotDesignedError, nonlinear_source
from ..config.scenario import Scenario, find, variant
from ..config.settings import Settings, controller_keys
from ..config.storage import staged
from ..config.wording import counted
from ..errors import InputError
from ..offline.run import Run
from ..offline.run_report import FILES, write_run
from ..offline.simulation import simulate
from ..offline.story import last_line
from ..offline.world import World
from .files import design_from_model, limits_in_force, write_design

DESIGNED_FILE = "designed.yaml"


def run(arguments: Namespace) -> int:
    path, out = find(arguments.scenario), arguments.out
    controller, simulator = _overrides(arguments)
    runner = _demo() if arguments.command == "demo" else simulate
    if arguments.bag and (out / "bag").exists():
        raise InputError(f"{out / 'bag'} exists; remove it, or change --out")
    try:
        scenario, draft = Scenario.from_file(path, controller, simulator), None
    except NotDesignedError:
        draft = Settings.from_file(path, draft=True, **controller)
        if not nonlinear_source(draft.values) and draft.values["design.A"] is None:
            raise
        with blaming(path):  # a fault in the simulator's section should not wait for the design
            Scenario(draft, ParameterFile(path).keys(SIMULATOR) | simulator)

    with staged(out, (*FILES, DESIGNED_FILE) if draft else FILES, [path]) as stage:
        if draft:
            file = ParameterFile(path)
            changes, A = design_from_model(file, draft, best_effort=arguments.best_effort)
            # The design's own verdict is left out: the run has one, and it comes last.
            new, (_, *basis) = write_design(file, changes, A, out / DESIGNED_FILE, stage)
            print(f"designed {out / DESIGNED_FILE}", *basis, sep="\n", flush=True)
            with blaming(path):
                settings = Settings(controller_keys(new) | controller)
                scenario = Scenario(settings, new.keys(SIMULATOR) | simulator)
        with blaming(path):
            World(scenario)  # so that a plant that cannot be made stops the command before any node
            scenario.settings.regulator()
        for line in [] if draft else limits_in_force(scenario.settings):
            print(line)
        result = runner(scenario)
        write_run(result, stage)
        if arguments.bag:
            from ..offline.logs.writing import write_run_bag

            write_run_bag(result, stage / "bag")

    summary = result.summary()
    states, inputs = 100 * result.limits_in_use.max(axis=0)
    print(f"{counted(summary['steps'], 'step')}, {summary['violations']} with a limit broken")
    print(f"the states went {states:.0f} % of the way to a limit, and the commands {inputs:.0f} %")
    print(f"next: look at {out / 'report.png'}")
    for warning in summary["warnings"]:
        print(f"warning: {warning}")
    print(last_line(result))
    return 1 if result.violations else 0


def _overrides(arguments: Namespace) -> tuple[Keys, Keys]:
    """Return the keys that the scenario's name and the flags give the controller and the plant."""

    def given(keys: Keys) -> Keys:
        return {key: value for key, value in keys.items() if value is not None}

    preset, seed = variant(arguments.scenario), arguments.seed
    return (
        preset.controller | given({"learning.method": arguments.method, "learning.seed": seed}),
        preset.simulator | given({"steps": arguments.steps, "seed": seed}),
    )


def _demo() -> Callable[[Scenario], Run]:
    from ..nodes.main import require_ros

    require_ros()
    from ..nodes.demo import demo

    return demo

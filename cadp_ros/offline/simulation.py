"""The closed loop in one process, repeatable from its seed."""

import numpy as np
from tqdm import trange

from ..config import guarantee
from ..config.scenario import Scenario
from ..controller import Controller
from ..core.control.regulator import Regulator
from .run import Milestone, Run
from .world import World


def simulate(scenario: Scenario, regulator: Regulator | None = None) -> Run:
    """Run a scenario, with a new controller unless one is given."""
    settings, world = scenario.settings, World(scenario)
    regulator = regulator or settings.regulator()
    controller, loop = Controller(regulator), regulator.loop
    records, milestones = [], [_milestone(0, regulator)]
    command, noted, always = settings.frame.input, loop.version, True
    for step in trange(scenario.values["steps"], unit="step", delay=1, disable=None, leave=False):
        if world.dropped:
            controller.skip()
        else:
            controller.set_reference(world.reference)
            command = controller.step(world.measured)
        records.append(world.advance(command))
        always &= guarantee.holds(loop)
        if loop.version != noted:
            noted = loop.version
            milestones.append(_milestone(step, regulator))
    status = {
        "guaranteed": always,
        "guarantee": guarantee.now(settings, loop),
        "certificates": len(loop.shield.ellipsoids),
        "rejected_samples": loop.rejected,
        "plant_changes": loop.changes,
    }
    return Run(scenario, np.array(records), milestones, status)


def _milestone(step: int, regulator: Regulator) -> Milestone:
    certificate = regulator.certificates[0]
    return Milestone(step, regulator.gain, regulator.value, certificate.P / certificate.level)

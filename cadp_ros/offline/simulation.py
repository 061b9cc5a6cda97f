"""The closed loop in one process, repeatable from its seed."""

import numpy as np
from tqdm import trange

from ..config.guarding import make_guard
from ..config.scenario import Scenario
from ..controller import Controller
from ..core.arrays import Array
from ..core.control.guard import Guard
from ..core.control.regulator import Regulator
from ..core.solver.evaluation import evaluate
from ..signals.derivatives import Differentiator, Integrator
from ..signals.sampling import Sample
from .run import Milestone, Run
from .world import World


def simulate(scenario: Scenario, regulator: Regulator | None = None) -> Run:
    """Run a scenario, with a new controller unless one is given."""
    settings, world = scenario.settings, World(scenario)
    regulator = regulator or settings.regulator()
    controller = Controller(regulator)
    guard = make_guard(settings.values, regulator) if settings.values["guard"] else None
    integrator, differentiator, missed = Integrator(settings), Differentiator(settings), 0
    records, acted, milestones = [], [], [_milestone(0, regulator)]
    command, noted, always = settings.frame.input, regulator.loop.version, True
    for step in trange(scenario.values["steps"], unit="step", delay=1, disable=None, leave=False):
        fields = integrator.step(world.measured.tolist())
        if world.dropped:
            missed += 1
            controller.skip()
        else:
            # Derivatives are taken as the node takes them.
            interval = (missed + 1) * settings.sample_time
            sample = differentiator.apply(Sample(fields, world.time, world.time, True, 0, interval))
            if not sample.follows:
                regulator.interrupt(samples=0)
            if guard:
                command = _guarded_step(guard, regulator, world, sample._replace(missed=missed))
            else:
                controller.set_reference(world.reference)
                command = controller.step(sample.values)
            missed = 0
        loop = regulator.loop
        acted.append(loop.acted and not world.dropped)
        records.append(world.advance(command))
        always &= loop.guaranteed
        if loop.version != noted:
            noted = loop.version
            milestones.append(_milestone(step, regulator))
    status = {
        "guaranteed": always,
        "guarantee": regulator.status.guarantee,
        "certificates": len(loop.ellipsoid_shield.ellipsoids),
        "rejected_samples": loop.rejected,
        "plant_changes": loop.changes,
    }
    return Run(scenario, np.array(records), milestones, status, np.array(acted), regulator)


def _guarded_step(guard: Guard, regulator: Regulator, world: World, sample: Sample) -> Array:
    if world.sends_references:
        guard.set_reference(world.reference)
    if world.proposal is not None:
        guard.propose(list(enumerate(world.proposal.tolist())))
    command = guard.step(sample.values, sample.missed)
    if request := regulator.maintain():
        regulator.loop.accept(evaluate(request))
    return command


def _milestone(step: int, regulator: Regulator) -> Milestone:
    certificate = regulator.certificates[0]
    return Milestone(step, regulator.gain, regulator.value, certificate.P / certificate.level)


def observer(scenario: Scenario, records: Array) -> Regulator:
    """Return a controller with the region that another one had, after the run in `records`."""
    regulator, (n, m) = scenario.settings.regulator(), scenario.settings.values["model.B"].shape
    if scenario.settings.values["safety.region"] == "data":
        for command, measured in zip(
            *np.hsplit(records[:, 1 + n : 1 + 2 * n + m], [m]), strict=True
        ):
            if np.isnan(measured).any():
                regulator.interrupt()
                continue
            regulator.observe(measured, command)
            if request := regulator.maintain():
                regulator.loop.accept(evaluate(request))
    return regulator

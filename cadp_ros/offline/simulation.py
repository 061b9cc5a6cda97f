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
from .run import Milestone, Parts, Run
from .world import World


def simulate(scenario: Scenario, regulator: Regulator | None = None) -> Run:
    """Run a scenario, with a new controller unless one is given."""
    settings, world = scenario.settings, World(scenario)
    regulator = regulator or settings.regulator()
    controller = Controller(regulator)
    guard = make_guard(settings.values, regulator) if settings.values["guard"] else None
    integrator, differentiator, missed = Integrator(settings), Differentiator(settings), 0
    records, acted, milestones = [], [], [_milestone(0, regulator)]
    command, noted_version = settings.frame.input, regulator.version
    doubts: dict[str, None] = {}  # all that there were, in their order
    warnings: dict[str, None] = {}
    for step in trange(scenario.values["steps"], unit="step", delay=1, disable=None, leave=False):
        fields = integrator.step(world.measured.tolist())
        if world.dropped:
            missed += 1
            controller.skip()
        else:
            # Derivatives are taken as the node takes them.
            interval = (missed + 1) * settings.sample_time
            sample = differentiator.apply(
                Sample(fields, world.time, world.time, follows=True, missed=0, interval=interval)
            )
            if not sample.follows:
                regulator.interrupt(samples=0)
            if guard:
                command = _guarded_step(guard, regulator, world, sample._replace(missed=missed))
            else:
                controller.set_reference(world.reference)
                command = controller.step(sample.values)
            missed = 0
        status = regulator.status
        acted.append(status.shield_acted and not world.dropped)
        records.append(world.advance(command))
        doubts |= dict.fromkeys(status.doubts)
        warnings |= dict.fromkeys(status.warnings)
        if regulator.version != noted_version:
            noted_version = regulator.version
            milestones.append(_milestone(step, regulator))
    status = regulator.status
    summary = {
        "guaranteed": not doubts,
        "doubts": list(doubts),
        "guarantee": status.guarantee,
        "warnings": list(warnings),
        "certificates": regulator.report.kept,
        "rejected_samples": status.rejected_samples,
        "plant_changes": status.plant_changes,
    }
    return Run(scenario, np.array(records), milestones, summary, np.array(acted), regulator)


def _guarded_step(guard: Guard, regulator: Regulator, world: World, sample: Sample) -> Array:
    if world.sends_references:
        guard.set_reference(world.reference)
    if world.proposal is not None:
        guard.propose(list(enumerate(world.proposal.tolist())))
    command = guard.step(sample.values, sample.missed)
    _learn(regulator)
    return command


def _milestone(step: int, regulator: Regulator) -> Milestone:
    certificate = regulator.certificates[0]
    return Milestone(step, regulator.gain, regulator.value, certificate.P / certificate.level)


def observer(scenario: Scenario, records: Array) -> Regulator:
    """Return a controller with the region that another one had, after the run in `records`."""
    regulator, parts = scenario.settings.regulator(), Parts.of(records, scenario)
    if scenario.settings.values["safety.region"] != "data":
        return regulator
    for measured, command in zip(parts.measured, parts.commands, strict=True):
        if np.isnan(measured).any():
            regulator.interrupt()
        else:
            regulator.observe(measured, command)
            _learn(regulator)
    return regulator


def _learn(regulator: Regulator) -> None:
    if request := regulator.maintain():
        regulator.accept(evaluate(request))

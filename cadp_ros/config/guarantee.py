"""What is guaranteed, in words."""

from dataclasses import replace
from math import floor

from ..core.control.loop import Loop
from ..core.identification.identifier import PERSISTENT
from ..core.safety.certificate import noise_coverage
from .settings import Settings


def coverage(settings: Settings, share: float) -> str:
    problem = settings.problem
    if not settings.values["learning.shield"]:
        return "nothing is guaranteed: learning.shield is false"
    if not (problem.measurement.any() or problem.disturbance.any()):
        return "no noise is declared, so the guarantee covers a plant without noise"
    if share >= 1:
        return "the guarantee covers the declared noise"
    return (
        f"the guarantee does not cover the declared noise, only {floor(1000 * share) / 10:g} % of "
        "it; `cadp design` looks for a certificate with more margin"
    )


def at_start(settings: Settings) -> list[str]:
    """Return the lines for `cadp check` and the start-up log."""
    first, values = settings.first, settings.values
    lines = [
        coverage(settings, noise_coverage(settings.problem, first)),
        f"first certificate: level {first.level:.6g}, contraction {first.contraction:.6g}. It is "
        "taken on trust, and the robot must start within it",
    ]
    if values["learning.method"] == "paper":
        ratio = values["learning.alpha_min"] / values["learning.alpha_max"]
        most = ratio ** (2 / values["learning.window"])
        verdict = "holds" if values["learning.contraction"] < most else "does not hold"
        lines.append(f"the paper's condition lambda < {most:.3g} {verdict}; no limit depends on it")
    return lines


def ranges(settings: Settings) -> list[str]:
    """Return a line for each state that says how far it may range."""
    first, n = settings.first, len(settings.states)
    # With commands in the state, the start is confined to the slice in which they are at rest.
    start = replace(first, P=first.P[:n, :n]).extent
    width, lines = max(map(len, settings.states)), []
    for k, (name, centre) in enumerate(zip(settings.states, settings.frame.state, strict=True)):
        spans = [f"{centre - r:.4g} to {centre + r:.4g}" for r in (first.extent[k], start[k])]
        lines.append(
            f"  {name:{width}}  {spans[0]}" + f", at the start {spans[1]}" * (len(first.P) > n)
        )
    return lines


def holds(loop: Loop) -> bool:
    """Say whether the declared noise is covered, and nothing seen contradicts the assumptions."""
    shield, identifier = loop.shield, loop.identifier
    assumed = shield.inside and not identifier.noisier and identifier.suspicion < PERSISTENT
    return assumed and shield.coverage >= 1 and loop.options.shield


def now(settings: Settings, loop: Loop) -> str:
    """Give the reason behind `holds`."""
    if not loop.shield.inside:
        return "the state is outside every certified set; applying the certified gain"
    if loop.identifier.noisier or loop.identifier.suspicion >= PERSISTENT:
        return "the data show more noise or load than declared; raise noise.*"
    return coverage(settings, loop.shield.coverage)

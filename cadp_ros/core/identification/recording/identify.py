"""From a record to a model: the whole method in order."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .estimation import Fit, with_fitted_noise
from .model import Model
from .output_error import for_simulation
from .probes import is_refuted, needs_input
from .record import Record
from .response import Response, response
from .ripple import without_ripple
from .selection import Choice, StructureSearch, mimics_a_bend
from .simulation import Simulation, cross_simulated, simulated_fit, unaided_fit
from .uncertainty import PARTS, estimate

# A history is taken if the simulation's error with it is at most a factor times that without it.
# Friction or coloured noise give a history a lead in prediction, so it must also simulate better.
# But a simulation that keeps starting anew, at a horizon or after pushes, tells less. There the
# factor grows with the lead on each row.
FACTOR_BY_LEAD = (0.25, 3.0), (0.1, 1.1), (0.0, 0.9)
FEW = 3  # pushes
NEARLY_AS_WELL = 1.5  # the factor for a history that only stands in for a lag
WORTH = 0.01  # of simulation fit, which pays for another criterion or a history
LONGEST = 256  # samples of a step response

Judged = tuple[Fit, Simulation]


class Identified(NamedTuple):
    """In the record's units."""

    model: Model
    stated: Model  # the same with the errors of `Estimate.stated`
    response: Response
    simulation: Simulation
    unaided_fit: Array  # the simulation's, less what it owes to restarts after gaps
    used: Array  # marks the rows that it was fitted to
    pushes: int  # rows that were left out
    ripples: Array  # marks the states that read high and low in turn
    needs_input: Callable[[int], bool]  # as in `probes`; it takes a fit, so ask only in doubt


def identify(
    record: Record,
    limits: Array,
    declared_delay: int,
    most_states: int,
    progress: Callable[[], object],
) -> Iterator[Identified]:
    """Yield the model, unless the record has too few rows.

    `limits` has a row of the states' lower limits and one of the upper, for the bound on a ripple.

    A second model may follow, with a history in place of the first one's lag. It serves where the
    data cannot tell that lag from the plant's own motion.
    """
    record, ripple = without_ripple(record, limits)
    (y_origin, y_unit), (u_origin, u_unit) = map(_middle_and_range, (record.y, record.u))
    if turning := record.turning:
        y_origin, y_unit = turning.frame(y_origin, y_unit)
        turning = turning.in_frame(y_origin, y_unit)
    standardised = Record((record.y - y_origin) / y_unit, (record.u - u_origin) / u_unit, turning)
    choice = StructureSearch(standardised, most_states, progress).choose(declared_delay)
    if choice is None:
        return

    origin, unit = (-y_origin / y_unit, -u_origin / u_unit), (1 / y_unit, 1 / u_unit)
    simple = choice.simple, cross_simulated(choice.simple)
    if (deep := choice.deep) and mimics_a_bend(deep, choice.simple, origin):
        deep = None
    likeliest = _with_history(deep, simple, _factor(choice, simple[1])) or simple

    def identified(fit: Fit, simulation: Simulation) -> Identified:
        is_simple = fit.regression.structure == choice.simple.regression.structure
        model, stated, linear, omitted = estimate(fit, choice.rivals if is_simple else [], origin)
        longest = min(simulation.horizon or LONGEST, int(fit.regression.valid.sum()) // PARTS)
        steps = response(stated, linear, omitted, min(longest, LONGEST))
        noise = model.noise._replace(measurement=model.noise.measurement + ripple / y_unit)
        progress()
        return Identified(
            replace(model, noise=noise).in_frame(origin, unit),
            stated.in_frame(origin, unit),
            steps.times(y_unit[:, None] / u_unit),
            simulation._replace(y=simulation.y * y_unit + y_origin),
            unaided_fit(fit, simulation),
            fit.regression.valid,
            int(fit.regression.pushes.sum()),
            ripple > 0,
            partial(needs_input, likeliest[0]),
        )

    if tuned := _best_in_simulation(choice, *likeliest):
        yield identified(*tuned)
        return
    yield identified(*likeliest)
    if alike := _with_history(choice.alike, simple, NEARLY_AS_WELL):
        yield identified(*alike)


def _factor(choice: Choice, simulation: Simulation) -> float:
    pushes = [fit.regression.pushes.sum() for fit in (choice.simple, choice.deep or choice.simple)]
    lead = choice.lead if simulation.horizon or pushes[0] > 2 * pushes[1] + FEW else 0.0
    return next(factor for least, factor in FACTOR_BY_LEAD if lead >= least)


def _with_history(fit: Fit | None, simple: Judged, factor: float) -> Judged | None:
    if fit is None:
        return None
    own = cross_simulated(fit)
    return (fit, own) if fit.exact or _error_ratio(fit, own, *simple) <= factor else None


def _best_in_simulation(choice: Choice, likeliest: Fit, simulation: Simulation) -> Judged | None:
    """Return an output-error fit that does clearly better on data left out, if any.

    Feedback biases such a fit. So it is tried only where the residuals refute the likeliest one.
    """
    if simulation.horizon or simulation.fit.mean() > 1 - 2 * WORTH or not is_refuted(likeliest):
        return None
    whole = _with_pushes(likeliest)
    best, bar = None, simulated_fit(whole).mean()
    fits = filter(None, (likeliest, choice.simple, choice.longer))
    for fit in {fit.regression.structure: fit for fit in fits}.values():
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            tuned = for_simulation(_with_pushes(fit))
            own = cross_simulated(tuned, refit=for_simulation)
            if own.fit.mean() > bar + WORTH and not (own.horizon or tuned.alternates):
                best = with_fitted_noise(replace(tuned, regression=fit.regression)), own
                bar = own.fit.mean()
    return best


def _with_pushes(fit: Fit) -> Fit:
    """Where the model is wrong, what passes for a push is no reason to start a simulation anew."""
    regression = fit.regression
    return replace(fit, regression=replace(regression, valid=regression.valid | regression.pushes))


def _error_ratio(fit: Fit, own: Simulation, other: Fit, theirs: Simulation) -> float:
    """Compare the errors of two simulations, over one horizon."""
    fits = own.fit, theirs.fit
    if own.horizon != theirs.horizon:
        horizon = min(filter(None, (own.horizon, theirs.horizon)))
        fits = cross_simulated(fit, horizon).fit, cross_simulated(other, horizon).fit
    return float((1 - fits[0]).mean() / ((1 - fits[1]).mean() + 1e-300))


def _middle_and_range(rows: Array) -> tuple[Array, Array]:
    least, low, middle, high, most = np.nanquantile(rows, [0, 0.01, 0.5, 0.99, 1], axis=0)
    unit = np.where(high > low, high - low, np.where(most > least, most - least, 2.0)) / 2
    return middle, unit

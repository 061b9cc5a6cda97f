"""From a record to a model: the whole method in order."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .estimation import Fit
from .model import Model
from .record import Record
from .selection import StructureSearch
from .simulation import Simulation, cross_simulated
from .uncertainty import model_of

# A history is taken if the simulation's error with it is at most a factor times that without it.
# The further it leads in prediction, on each row, the larger the factor. Dry friction gives a
# history a slight lead, so such a one must also simulate better.
FACTOR_BY_LEAD = (0.25, 3.0), (0.1, 1.1), (0.0, 0.9)
NEARLY_AS_WELL = 1.5  # the factor for a history that only stands in for a lag


class Identified(NamedTuple):
    """In the record's units."""

    model: Model
    simulation: Simulation
    used: Array  # marks the rows that it was fitted to
    pushes: int  # rows that were left out


def identify(
    record: Record, declared_delay: int, most_states: int, progress: Callable[[], object]
) -> Iterator[Identified]:
    """Yield the model, unless the record has too few rows.

    A second one may follow, with a history in place of the first one's lag. It serves where the
    data cannot tell that lag from the plant's own motion.
    """
    (y_origin, y_unit), (u_origin, u_unit) = map(_middle_and_range, (record.y, record.u))
    if turning := record.turning:
        y_origin, y_unit = turning.frame(y_origin, y_unit)
        turning = turning.in_frame(y_origin, y_unit)
    standardised = Record((record.y - y_origin) / y_unit, (record.u - u_origin) / u_unit, turning)
    choice = StructureSearch(standardised, most_states, progress).choose(declared_delay)
    if choice is None:
        return

    def identified(fit: Fit, rivals: list[Fit], simulation: Simulation) -> Identified:
        origin, unit = (-y_origin / y_unit, -u_origin / u_unit), (1 / y_unit, 1 / u_unit)
        return Identified(
            model_of(fit, rivals).in_frame(origin, unit),
            simulation._replace(y=simulation.y * y_unit + y_origin),
            fit.regression.valid,
            int(fit.regression.pushes.sum()),
        )

    simple = cross_simulated(choice.simple)

    def with_history(fit: Fit | None, factor: float) -> list[Identified]:
        if (
            fit
            and (own := cross_simulated(fit))
            and (fit.exact or _error_ratio(fit, own, choice.simple, simple) <= factor)
        ):
            return [identified(fit, [], own)]
        return []

    factor = next(factor for lead, factor in FACTOR_BY_LEAD if choice.lead >= lead)
    yield from with_history(choice.deep, factor) or [
        identified(choice.simple, choice.rivals, simple)
    ]
    yield from with_history(choice.alike, NEARLY_AS_WELL)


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

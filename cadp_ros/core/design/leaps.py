"""The margin that single samples need, where the nonlinear model leaps past the set of plants.

Episodes seldom meet the worst of these, such as a full reversal from the opposite limit. It is a
search, and no proof.
"""

import numpy as np

from ..arrays import Array
from ..plant.box import Box
from ..plant.plant_set import PlantSet
from .probing import UNDEFINED, Prober

PROBES = 3000


def leap_margin(prober: Prober, box: Box, plants: PlantSet) -> Array:
    """Return how far each state gets beyond the set's bound, where it leaves the box unforeseen."""
    z, _, after = prober.scattered(box, PROBES)
    centre = z @ np.hstack([plants.A, plants.B]).T
    spread = plants.term_bounds(z) @ np.abs(plants.G).T
    margin, n = np.zeros(len(plants.A)), len(plants.A)
    for sign, side in ((1, box.high[:n]), (-1, -box.low[:n])):
        bound = sign * centre + spread
        is_unforeseen = (bound <= side) & (sign * after > side) & (after != UNDEFINED)
        margin = np.maximum(margin, np.where(is_unforeseen, sign * after - bound, 0).max(axis=0))
    return margin

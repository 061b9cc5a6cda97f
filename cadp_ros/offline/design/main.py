"""From a parameter file with a rough model to the keys that complete it."""

from typing import NamedTuple

from ...config.planned import DESIGNED
from ...config.settings import Settings
from ...core.arrays import Array
from .changes import Changes, revised
from .ellipsoid import from_model
from .plans import PlanDesign
from .rough_model import RoughModel


class Design(NamedTuple):
    changes: Changes  # the keys to write into the file
    notes: list[str]  # for the user
    A: Array  # the rough model, sampled


def design(settings: Settings, *, best_effort: bool = False) -> Design:
    changes = earlier_design(settings)
    model = RoughModel(revised(settings, changes))
    changes, A = changes | model.changes, model.scaling.inverse.dynamics(model.A)
    if settings.values["safety.region"] == "ellipsoid":
        found, notes = from_model(model, best_effort=best_effort)
        return Design(changes | found, notes, A)
    plans = PlanDesign(model)
    return Design(changes | plans.changes(best_effort=best_effort), plans.notes, A)


def earlier_design(settings: Settings) -> Changes:
    """Return the changes that remove what an earlier design wrote for plans, its gain included."""
    gain = ["initial.K"] * ("safety.A" in settings.given)
    return dict.fromkeys(key for key in (*DESIGNED, *gain) if key in settings.given)

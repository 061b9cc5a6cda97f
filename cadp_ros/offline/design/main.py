"""From a parameter file with a rough model to the keys that complete it."""

from ...config.planned import DESIGNED
from ...config.settings import Settings
from .changes import Changes, revised
from .ellipsoid import from_model
from .plans import PlanDesign
from .rough_model import RoughModel


def design(settings: Settings, *, best_effort: bool = False) -> tuple[Changes, list[str]]:
    """Return the keys to write into the file, and remarks for the user."""
    changes = earlier_design(settings)
    model = RoughModel(revised(settings, changes))
    changes |= model.changes
    if settings.values["safety.region"] == "ellipsoid":
        found, notes = from_model(model, best_effort=best_effort)
        return changes | found, notes
    plans = PlanDesign(model)
    return changes | plans.changes(best_effort=best_effort), plans.notes


def earlier_design(settings: Settings) -> Changes:
    """Return the changes that remove what an earlier design wrote for plans, its gain included."""
    gain = ["initial.K"] * ("safety.A" in settings.given)
    return dict.fromkeys(key for key in (*DESIGNED, *gain) if key in settings.given)

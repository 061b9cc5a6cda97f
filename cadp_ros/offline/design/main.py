"""From a parameter file with a rough model to the keys that complete it."""

from typing import NamedTuple

from ...config.plan_keys import DESIGNED
from ...config.settings import Settings
from ...core.arrays import Array
from .arm import ArmDesign, can_cancel
from .changes import Changes, revised
from .ellipsoid import from_model, has_ellipsoid
from .plans import PlanDesign
from .rough_model import RoughModel
from .servo import ServoDesign, ServoModel
from .urdf_model import UrdfModel


class Design(NamedTuple):
    changes: Changes  # the keys to write into the file
    notes: list[str]  # for the user
    A: Array  # the rough model, sampled


def design(settings: Settings, *, best_effort: bool = False) -> Design:
    changes, notes = earlier_design(settings) | settings.from_urdf, []
    if settings.servos:
        servos = ServoModel(revised(settings, changes))
        plans: PlanDesign = ServoDesign(servos)
        changes |= servos.changes | plans.changes(best_effort=best_effort)
        return Design(changes, servos.notes + plans.notes, changes["safety.rough_A"])
    if settings.values["design.urdf"]:
        robot = UrdfModel(settings)
        notes = robot.notes()
        if can_cancel(settings):
            arm = ArmDesign(robot, revised(settings, changes), settings.written)
            changes |= arm.changes(best_effort=best_effort)
            return Design(changes, notes + arm.notes, arm.A)
        notes.append(
            "nothing is cancelled: that takes an input on each joint, and safety.region: model"
        )
    model = RoughModel(revised(settings, changes))
    changes, A = changes | model.changes, model.scaling.inverse.dynamics(model.A)
    if settings.values["safety.region"] == "ellipsoid":
        found, remarks = from_model(model, best_effort=best_effort)
        return Design(changes | found, notes + remarks, A)
    plans = PlanDesign(model)
    return Design(changes | plans.changes(best_effort=best_effort), notes + plans.notes, A)


def looks_provable(settings: Settings) -> bool:
    """Guess quickly whether `design` would succeed, from the start of its first stage."""
    start = revised(settings, earlier_design(settings) | settings.from_urdf)
    if settings.servos:
        return ServoDesign(ServoModel(start)).looks_provable()
    if settings.values["design.urdf"] and can_cancel(settings):
        return ArmDesign(UrdfModel(settings), start, settings.written).looks_provable()
    model = RoughModel(start)
    if settings.values["safety.region"] == "ellipsoid":
        return has_ellipsoid(model)
    return PlanDesign(model).looks_provable()


def earlier_design(settings: Settings) -> Changes:
    """Return the changes that remove what an earlier design wrote for plans, its gain included."""
    gain = ["initial.K"] * ("safety.A" in settings.given)
    return dict.fromkeys(key for key in (*DESIGNED, *gain) if key in settings.given)

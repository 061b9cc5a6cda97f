"""All that a learner starts from."""

from dataclasses import dataclass

from ..law.plant import plant_table
from ..plant.frame import Frame
from ..plant.problem import Problem
from ..plant.rigid_body import Arm
from ..plant.scaling import Scaling
from ..safety.certificate import Certificate
from ..step.tables import Table
from .method import LearningOptions


@dataclass(frozen=True)
class Setup:
    """The problem and the certificate are in scaled units, and for the declared actuator."""

    frame: Frame
    scaling: Scaling
    problem: Problem
    first: Certificate
    options: LearningOptions
    region: str
    coverage: float
    arm: Arm | None

    def plant_table(self, problem: Problem) -> Table:
        is_shielded, confined = self.options.shield, self.region != "ellipsoid"
        return plant_table(
            problem, self.frame, self.scaling, is_shielded=is_shielded, confined=confined
        )

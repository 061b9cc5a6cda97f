"""The rough model of `design.urdf`, checked before anything is designed on it."""

import numpy as np

from ...config.joints import coordinates
from ...config.settings import Settings
from ...config.urdf import Urdf
from ...config.urdf_keys import for_each_link, require_free, rigid_bodies
from ...core.plant.rigid_body import BASE, Arm
from ...errors import InputError
from .second_opinion import second_opinion

LIGHTEST = 1e-10  # of the largest inertia; a joint with less moves nothing
AGREEMENT = 1e-8  # the relative difference from Pinocchio


class UrdfModel:
    def __init__(self, settings: Settings) -> None:
        values = settings.values
        self.urdf = urdf = Urdf(values["design.urdf"])
        self.joints, order = coordinates(settings.states, settings.inputs)
        require_free(urdf, self.joints)
        passive = len(self.joints) - len(settings.inputs)
        bodies = rigid_bodies(
            urdf, self.joints, np.pad(values["design.rotor_inertia"], (0, passive))
        )
        self.arm = Arm(bodies, order, settings.sample_time)
        turns = np.array([urdf.joints[name].kind != "prismatic" for name in self.joints])
        none = np.zeros_like(turns)
        self.is_angle, self.is_speed = self.arm.joined(turns, none), self.arm.joined(none, ~none)
        self.frame = settings.frame
        key = "design.parameter_tolerance"
        tolerance = for_each_link(key, values[key], urdf, default=values[key].max())
        self.tolerance = tolerance * (bodies.links[:, 0] != BASE)

        q, v = self.arm.split(settings.frame.state)
        if v.any():
            raise InputError("operating_point.state has a velocity; give the positions alone")
        inertias, modes = np.linalg.eigh(bodies.terms(q, v)[0])
        if inertias[0] <= LIGHTEST * inertias[-1]:
            raise InputError(
                f"design.urdf gives {self.joints[np.abs(modes[:, 0]).argmax()]} no inertia; "
                "complete its links' <inertial>, give design.rotor_inertia, or leave the joint out "
                "of design.joints"
            )

    def notes(self) -> list[str]:
        urdf = self.urdf
        locked = [f"{j} at {urdf.joints[j].locked_at:g}" for j in urdf.free if j not in self.joints]
        notes = [f"taken as locked: {', '.join(locked)}"] if locked else []
        opinion = second_opinion(urdf, self.joints, self.arm.bodies)
        if opinion is None:
            return notes
        if not opinion.difference < AGREEMENT:
            cure = "check the file with check_urdf, and report it if it passes"
            if opinion.complaint:
                cure = f"it says '{opinion.complaint}', so correct the file there"
            raise InputError(
                f"Pinocchio reads other dynamics from design.urdf, by {opinion.difference:.1e} of "
                f"their size; {cure}"
            )
        agreement = "the rigid-body model agrees with Pinocchio's"
        if opinion.refusal:
            agreement += (
                f", from the links and joints alone; of the whole file it says '{opinion.refusal}'"
            )
        return [*notes, agreement]

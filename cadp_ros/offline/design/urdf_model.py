"""The rough model of `design.urdf`, checked before anything is designed on it."""

from xml.etree import ElementTree

import numpy as np

from ...config.settings import Settings
from ...config.urdf import MOVABLE, Urdf
from ...config.urdf_keys import coordinates, for_each_link, locked_position, rigid_bodies
from ...core.arrays import Array
from ...core.plant.rigid_body import BASE, Arm
from ...errors import InputError

LIGHTEST = 1e-10  # of the largest inertia; a joint with less moves nothing
PROBES, AGREEMENT = 8, 1e-8  # states at which Pinocchio is asked, and the relative difference


class UrdfModel:
    def __init__(self, settings: Settings) -> None:
        values = settings.values
        self.urdf = urdf = Urdf(values["design.urdf"])
        self.joints, order = coordinates(settings.states, settings.inputs)
        if strangers := set(self.joints) - set(urdf.free):
            raise InputError(
                f"design.urdf has no joint '{min(strangers)}' that moves by itself; in states and "
                f"inputs, choose from {', '.join(urdf.free)}"
            )
        passive = len(self.joints) - len(settings.inputs)
        bodies = rigid_bodies(
            urdf, self.joints, np.pad(values["design.rotor_inertia"], (0, passive))
        )
        self.arm = Arm(bodies, order, settings.sample_time)
        key = "design.parameter_tolerance"
        self.tolerance = for_each_link(key, values[key], urdf) * (bodies.links[:, 0] != BASE)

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
        difference = self.difference_from_pinocchio()
        if difference is None:
            return notes
        if not difference < AGREEMENT:
            raise InputError(
                f"Pinocchio reads other dynamics from design.urdf, by {difference:.1e} of their "
                "size; check the file with check_urdf, and report it if it passes"
            )
        return [*notes, "the rigid-body model agrees with Pinocchio's"]

    def difference_from_pinocchio(self) -> float | None:
        """Compare M and h with an independent reading of the file, if Pinocchio is installed."""
        try:
            from pinocchio import buildModelFromXML, rnea
        except ImportError:
            return None
        urdf, bodies = self.urdf, self.arm.bodies
        try:
            model = buildModelFromXML(ElementTree.tostring(urdf.bare(), "unicode"))
        except ValueError:
            raise InputError("Pinocchio cannot read design.urdf; correct what it printed") from None
        gearing, offsets = np.zeros((model.nv, len(self.joints))), np.zeros(model.nv)
        for joint in urdf.joints.values():
            if joint.kind in MOVABLE:
                k = model.joints[model.getJointId(joint.name)].idx_v
                gearing[k] = [joint.multiplier * (joint.leader == name) for name in self.joints]
                is_locked = joint.leader not in self.joints
                offsets[k] = locked_position(urdf, joint) if is_locked else joint.offset

        def difference(q: Array, v: Array, a: Array) -> float:
            M, h = bodies.terms(q, v)
            ours = M @ a + h - bodies.damping * v - bodies.rotors * a
            theirs = rnea(
                model, model.createData(), gearing @ q + offsets, gearing @ v, gearing @ a
            )
            return float(
                np.abs(ours - theirs @ gearing).max() / (np.abs(M).max() + np.abs(h).max())
            )

        probes = np.random.default_rng(0).uniform(-2, 2, (PROBES, 3, len(self.joints)))
        return max(difference(*probe) for probe in probes)

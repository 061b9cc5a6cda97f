"""The robot of `design.urdf` in MuJoCo, which reads the links and joints for itself."""

from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..config.joints import coordinates
from ..config.scenario import Scenario
from ..config.urdf import MOVABLE, Urdf
from ..config.urdf_keys import for_each_link, locked_position
from ..core.arrays import Array
from ..core.design.linearisation import linearise
from ..errors import InputError
from .mujoco_robot import mujoco
from .plants import LinearPlant

LONGEST_SUBSTEP = 5e-4  # seconds
FIRM = (0.9999, 0.9999, 0.001, 0.5, 2)  # an impedance at which friction sticks and gears hold
LIGHTEST = 1e-9  # MuJoCo compiles no body, and moves no joint, without an inertia
MOMENTS, PRODUCTS = ("ixx", "iyy", "izz"), ("ixy", "ixz", "iyz")


class UrdfRobot(LinearPlant):
    """Its joints have no stops, so that a broken limit shows."""

    def __init__(self, scenario: Scenario, start: Array, rng: np.random.Generator) -> None:
        super().__init__(scenario, start, rng)
        if mujoco is None:
            raise InputError('simulating design.urdf needs MuJoCo; run pip install ".[mujoco]"')
        settings, values = scenario.settings, scenario.values
        urdf = Urdf(settings.values["design.urdf"])
        joints, self._order = coordinates(settings.states, settings.inputs)
        if strangers := set(joints) - set(urdf.free):
            raise InputError(f"design.urdf has no joint {min(strangers)}; run `cadp design` again")
        factors = values["parameters"] if len(values["parameters"]) else np.ones(1)
        if not (factors > 0).all():
            raise InputError("parameters has factors on the masses; give numbers above 0")
        self._model = model = _compiled(urdf, joints)
        factors = for_each_link("parameters", factors, urdf, default=1.0)
        for name, factor in zip(urdf.masses, factors, strict=True):
            model.body(name).mass *= factor
            model.body(name).inertia *= factor

        moving = [urdf.joints[model.joint(k).name] for k in range(model.njnt)]
        self._own = np.array([model.joint(name).id for name in joints])
        self._driven = self._own[: len(settings.inputs)]
        self._gearing = np.array([[j.multiplier * (j.leader == k) for k in joints] for j in moving])
        self._offsets = np.array([joint.offset for joint in moving])
        model.dof_damping[:] = [joint.damping for joint in moving]
        model.dof_armature[:] = [LIGHTEST * (joint.leader != joint.name) for joint in moving]
        model.dof_armature[self._driven] = settings.values["design.rotor_inertia"]
        model.dof_solimp[:] = FIRM
        self._substeps = int(np.ceil(settings.sample_time / LONGEST_SUBSTEP))
        model.opt.timestep = settings.sample_time / self._substeps
        model.dof_solref[:, 0] = model.eq_solref[:, 0] = 2 * model.opt.timestep
        self._data = mujoco.MjData(model)
        mujoco.mj_setConst(model, self._data)

    def advance(self, u: Array, step: int) -> None:
        moved = self.successor(self.state, u, self._values["friction"])
        self.state = moved + self._values["load"] + self._noise("noise.disturbance")

    def successor(self, x: Array, u: Array, friction: Array) -> Array:
        data = self._placed(x)
        self._model.dof_frictionloss[self._driven], data.qfrc_applied[self._driven] = friction, u
        mujoco.mj_step(self._model, data, self._substeps)
        return np.concatenate([data.qpos[self._own], data.qvel[self._own]])[np.argsort(self._order)]

    def _placed(self, x: Array) -> Any:
        q, v = np.split(x[self._order], 2)
        self._data.qpos, self._data.qvel = self._gearing @ q + self._offsets, self._gearing @ v
        return self._data

    def linear(self, step: int) -> tuple[Array, Array]:
        x, u = self._frame.state, self.holding_input(self._frame.state)
        model = linearise(self.successor, x, u, 0 * u, np.ones(len(x) + len(u)))
        return model.A, model.B

    def holding_input(self, x: Array) -> Array:
        mujoco.mj_forward(self._model, data := self._placed(x))
        return np.asarray(data.qfrc_bias @ self._gearing)[: len(self._driven)]


def _compiled(urdf: Urdf, joints: list[str]) -> Any:
    robot = urdf.bare()
    ElementTree.SubElement(ElementTree.SubElement(robot, "mujoco"), "compiler", fusestatic="false")
    paddings = {link.attrib["name"]: _pad(link) for link in robot.findall("link")}
    locked = [j for j in urdf.joints.values() if j.kind in MOVABLE and j.leader not in joints]
    for element in robot.findall("joint"):
        if any(element.get("name") == joint.name for joint in locked):
            element.set("type", "fixed")
    try:
        spec = mujoco.MjSpec.from_string(ElementTree.tostring(robot, "unicode"))
        for joint in urdf.joints.values():
            if joint.kind in MOVABLE and joint.name != joint.leader and joint.leader in joints:
                gear = spec.add_equality(
                    type=mujoco.mjtEq.mjEQ_JOINT, name1=joint.name, name2=joint.leader, solimp=FIRM
                )
                gear.data[:5] = joint.offset, joint.multiplier, 0, 0, 0
        model = spec.compile()
    except ValueError as error:
        reason = " ".join(str(error).split())
        raise InputError(f"design.urdf: MuJoCo says '{reason}'; correct the file there") from None
    for name, padding in paddings.items():
        model.body(name).mass = urdf.masses[name].mass if name in urdf.masses else 0
        model.body(name).inertia = model.body(name).inertia - padding if name in urdf.masses else 0
    for joint in locked:
        body, position, moved = model.body(joint.child), locked_position(urdf, joint), np.zeros(4)
        if joint.kind == "prismatic":
            mujoco.mju_rotVecQuat(moved[:3], position * joint.axis, body.quat)
            body.pos += moved[:3]
        else:
            mujoco.mju_axisAngle2Quat(moved, joint.axis, position)
            mujoco.mju_mulQuat(body.quat, body.quat.copy(), moved)
    model.opt.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    return model


def _pad(link: Element) -> float:
    """Give a link a mass of 1, and add one number to its principal moments. Return that number.

    MuJoCo's compiler refuses or alters a mass of zero, and moments that no solid has, though its
    dynamics take them. The padding leaves the principal axes alone, and comes off afterwards.
    """
    inertial = _child(link, "inertial")
    _child(inertial, "mass").set("value", "1")
    inertia = _child(inertial, "inertia")
    entries = {key: float(inertia.get(key, 0)) for key in MOMENTS + PRODUCTS}
    padding = 4 * sum(map(abs, entries.values())) + LIGHTEST
    inertia.attrib = {key: str(one + padding * (key in MOMENTS)) for key, one in entries.items()}
    return padding


def _child(element: Element, tag: str) -> Element:
    found = element.find(tag)
    return ElementTree.SubElement(element, tag) if found is None else found

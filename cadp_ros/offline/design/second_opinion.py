"""Pinocchio's reading of the user's own URDF, against which ours is checked."""

import os
import re
import tempfile
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...config.urdf import MOVABLE, Urdf
from ...config.urdf_keys import locked_position
from ...core.arrays import Array
from ...core.plant.rigid_body import RigidBodies
from ...errors import InputError

PROBES = 8  # states at which the two are compared
STDERR = 2


class Opinion(NamedTuple):
    difference: float  # of the efforts, relative to their size
    complaint: str  # about what it has read all the same
    refusal: str  # why it would read only the links and the joints, if so


def second_opinion(urdf: Urdf, joints: list[str], bodies: RigidBodies) -> Opinion | None:
    """Compare M and h with an independent reading of the file, if Pinocchio is installed."""
    try:
        from pinocchio import FrameType, buildReducedModel, integrate, neutral, rnea
    except ImportError:
        return None
    (whole, complaint), refusal = _read(urdf.root), ""
    if whole is None:  # it insists on limits, materials and more that the dynamics do not need
        refusal, (whole, complaint) = complaint, _read(urdf.bare())
    if whole is None:
        raise InputError(f"design.urdf: Pinocchio says '{complaint}'; correct the file there")

    # Its workspace grows with the cube of the joints' number, so the locked ones go first.
    movable = [joint for joint in urdf.joints.values() if joint.kind in MOVABLE]
    locked = {
        whole.getJointId(joint.name): locked_position(urdf, joint)
        for joint in movable
        if joint.leader not in joints
    }
    for k, frame in enumerate(whole.frames):
        if k and frame.type != FrameType.JOINT:  # locking fails where a link has a joint's name
            frame.name = f"frame {k}"
    pose = np.zeros(whole.nv)
    pose[[whole.idx_vs[k] for k in locked]] = list(locked.values())
    model = buildReducedModel(whole, sorted(locked), integrate(whole, neutral(whole), pose))
    data, moving = model.createData(), [urdf.joints[name] for name in model.names[1:]]
    gearing = np.array([[j.multiplier * (j.leader == name) for name in joints] for j in moving])
    offsets = np.array([joint.offset for joint in moving])

    def difference(q: Array, v: Array, a: Array) -> float:
        M, h = bodies.terms(q, v)
        ours = M @ a + h - bodies.damping * v - bodies.rotors * a
        # It keeps a continuous joint's position as a cosine and a sine.
        position = integrate(model, neutral(model), gearing @ q + offsets)
        theirs = rnea(model, data, position, gearing @ v, gearing @ a) @ gearing
        return float(np.abs(ours - theirs).max() / (np.abs(M).max() + np.abs(h).max()))

    probes = np.random.default_rng(0).uniform(-2, 2, (PROBES, 3, len(joints)))
    return Opinion(max(difference(*probe) for probe in probes), complaint, refusal)


def _read(robot: Element) -> tuple[Any, str]:
    """Return Pinocchio's model or None, and the first errors, which its parser only prints."""
    from pinocchio import buildModelFromXML

    model, reason = None, ""
    with tempfile.TemporaryFile() as printed:
        stderr = os.dup(STDERR)
        try:
            os.dup2(printed.fileno(), STDERR)
            model = buildModelFromXML(ElementTree.tostring(robot, "unicode"))
        except (ValueError, RuntimeError) as error:
            reason = " ".join(str(error).split())
        finally:
            os.dup2(stderr, STDERR)
            os.close(stderr)
        printed.seek(0)
        errors = re.findall(r"Error:\s*(.*)", printed.read().decode(errors="replace"))
    return model, "; ".join(errors[:2]) or reason

"""A URDF or xacro file, as joints and masses. Meshes and all else are left unread."""

import io
import re
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import IO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.arrays import Array
from ..errors import InputError
from .files import blaming
from .storage import encoding_of
from .wording import counted

MOST_BYTES, DEEPEST, MOST_JOINTS = 16_000_000, 64, 1000  # far above those of any real robot
MOVABLE = ("revolute", "continuous", "prismatic")


@dataclass(frozen=True)
class Joint:
    name: str
    kind: str
    parent: str
    child: str
    origin: Array  # (4, 4)
    axis: Array
    lower: float  # NaN where the file gives no usable limit, as are the next three
    upper: float
    velocity: float
    effort: float
    damping: float
    friction: float
    leader: str  # the joint that it mimics, or itself
    multiplier: float
    offset: float

    @property
    def locked_at(self) -> float:
        """Zero, or else the nearest position within its limits."""
        return float(np.fmin(np.fmax(0.0, self.lower), self.upper))


@dataclass(frozen=True)
class Mass:
    mass: float
    origin: Array  # (4, 4)
    inertia: Array  # (3, 3)


class Urdf:
    """`joints` come after those that carry them.

    `masses` has each link with a mass or an inertia, in the file's order.
    """

    def __init__(self, path: str | Path) -> None:
        with blaming(f"design.urdf: {path}"):
            self.root = root = _read(Path(path))
            links = _by_name(root, "link")
            masses = {name: _mass(name, link) for name, link in links.items()}
            self.masses = {name: mass for name, mass in masses.items() if mass}
            joints = [_joint(name, element) for name, element in _by_name(root, "joint").items()]
            self.joints = _from_the_base(joints, set(links))
            self.free = [j.name for j in joints if j.kind in MOVABLE and j.leader == j.name]
            for joint in joints:
                if joint.kind in MOVABLE and joint.leader not in self.free:
                    raise InputError(
                        f"{joint.name} mimics {joint.leader}, which does not move by itself; name "
                        f"one of {', '.join(self.free)}"
                    )
            if not self.free:
                raise InputError(f"no joint moves; give one of the types {', '.join(MOVABLE)}")

    def bare(self) -> Element:
        """Return the links and the joints alone, for other readers of URDF."""
        robot = Element("robot", name="robot")
        kept = ("inertial", "parent", "child", "origin", "axis")
        for element in (*self.root.findall("link"), *self.root.findall("joint")):
            copy = ElementTree.SubElement(robot, element.tag, element.attrib)
            copy.extend(deepcopy(child) for child in element if child.tag in kept)
            if element.get("type") in MOVABLE and element.tag == "joint":
                copy.set("type", "prismatic" if element.get("type") == "prismatic" else "revolute")
                ElementTree.SubElement(
                    copy, "limit", lower="-1e9", upper="1e9", effort="1e9", velocity="1e9"
                )
        return robot


def _read(path: Path) -> Element:
    if not path.is_file():
        raise InputError("there is no such file; give a path relative to the parameter file")
    try:
        with path.open("rb") as stream:
            root = _parse(stream.read(MOST_BYTES + 1))
    except OSError as error:
        raise InputError(f"{error.strerror}; make it readable") from None
    if path.suffix == ".xacro" or any("xacro" in element.tag for element in root.iter()):
        root = _parse(_expanded(path).encode())
    if root.tag != "robot":
        raise InputError(f"it starts with <{root.tag}>; give a URDF, which starts with <robot>")
    return root


def _parse(data: bytes) -> Element:
    if len(data) > MOST_BYTES:
        raise InputError(f"it is over {MOST_BYTES // 10**6} MB; keep only the links and the joints")
    if b"<!ENTITY" in data.replace(b"\0", b""):
        raise InputError("it declares XML entities; write them out, or use xacro properties")
    try:
        return _tree(io.BytesIO(data.lstrip()))
    except InputError:  # an editor may have saved it in another encoding than it declares
        return _tree(io.StringIO(data.decode(encoding_of(data), errors="replace").lstrip()))


def _tree(stream: IO) -> Element:
    depth = 0
    try:
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            depth, root = depth + (1 if event == "start" else -1), element
            if depth > DEEPEST:
                break
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{error}; correct the XML there") from None
    if depth > DEEPEST:
        raise InputError(f"it nests over {DEEPEST} deep; keep only the links and the joints")
    return root


def _expanded(path: Path) -> str:
    try:
        import xacro
    except ImportError:
        raise InputError('it needs xacro; run pip install ".[urdf]"') from None
    try:
        return str(xacro.process_file(str(path)).toxml())
    except Exception as error:
        raise InputError(_xacro_complaint(error)) from None


def _xacro_complaint(error: BaseException) -> str:
    reason = str(error)
    while cause := getattr(error, "exc", None):  # xacro repeats a cause, after its class
        reason, error = reason.replace(f"{type(cause)}: {cause} ", ""), cause
    if isinstance(error, OSError) and error.filename:  # and a file's name, after the error's number
        reason = f"{error.strerror}: {error.filename}"
    reason = " ".join(reason.split()) or type(error).__name__
    otherwise = "or run xacro yourself and name its output"
    if missing := re.search(r"package '(.+?)' not found", reason):
        return (
            f"xacro cannot find the package {missing[1]}; install or build it and source its "
            f"workspace, {otherwise}"
        )
    if "AMENT_PREFIX_PATH" in reason or "ament_index_python" in reason:
        return (
            "xacro cannot find any package, since ROS 2 is not sourced; source the workspace that "
            f"holds those in $(find ...), {otherwise}"
        )
    return (
        f"xacro fails: {reason[:300]}. Correct that, or run xacro with your arguments and name "
        "its output"
    )


def _by_name(root: Element, tag: str) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for element in root.findall(tag):
        name = element.get("name", "")
        if not name or name in found:
            raise InputError(f"a {tag} has the empty or repeated name '{name}'; name each one once")
        found[name] = element
    if len(found) > MOST_JOINTS:
        raise InputError(f"it has over {MOST_JOINTS} {tag}s; keep only those of the arm")
    return found


def _text(element: Element, child: str, key: str, default: str = "") -> str:
    found = element.find(child)
    return default if found is None else found.get(key, default)


def _numbers(element: Element, child: str, key: str, default: str) -> Array:
    text, count = _text(element, child, key, default), len(default.split())
    try:
        numbers = np.array(text.split(), float)
    except ValueError:
        numbers = np.zeros(0)
    may_be_infinite = child == "limit" and not np.isnan(numbers).any()
    if len(numbers) != count or not (may_be_infinite or (np.abs(numbers) < 1e12).all()):
        raise InputError(
            f'{element.tag} {element.get("name")} has {key}="{text[:40]}" in {child}; give '
            f"{counted(count, 'finite number')}"
        )
    return numbers


def _number(element: Element, child: str, key: str, default: str = "0") -> float:
    return float(_numbers(element, child, key, default)[0])


def _origin(element: Element, child: str) -> Array:
    origin = np.eye(4)
    origin[:3, :3] = Rotation.from_euler(
        "xyz", _numbers(element, child, "rpy", "0 0 0")
    ).as_matrix()
    origin[:3, 3] = _numbers(element, child, "xyz", "0 0 0")
    return origin


def _mass(name: str, link: Element) -> Mass | None:
    mass = _number(link, "inertial/mass", "value")
    keys = [["ixx", "ixy", "ixz"], ["ixy", "iyy", "iyz"], ["ixz", "iyz", "izz"]]
    inertia = np.array([[_number(link, "inertial/inertia", key) for key in row] for row in keys])
    if mass < 0 or inertia.diagonal().min() < 0:
        raise InputError(f"link {name} has a negative mass or inertia; correct its <inertial>")
    return Mass(mass, _origin(link, "inertial/origin"), inertia) if mass or inertia.any() else None


def _joint(name: str, element: Element) -> Joint:
    kind = element.get("type", "")
    if kind in ("floating", "planar"):
        raise InputError(
            f"joint {name} is {kind}, and only a fixed base works; make it fixed, or describe a "
            "mobile robot by design.dynamics"
        )
    if kind not in (*MOVABLE, "fixed"):
        raise InputError(f"joint {name} has the type '{kind}'; give {', '.join(MOVABLE)} or fixed")
    axis = np.eye(3)[0] if kind == "fixed" else _numbers(element, "axis", "xyz", "1 0 0")
    if not axis.any():
        raise InputError(f"joint {name} has an axis of zero; give its direction")
    lower, upper, velocity, effort = (
        _number(element, "limit", key) for key in ("lower", "upper", "velocity", "effort")
    )
    if kind == "continuous":
        lower, upper = -np.inf, np.inf
    elif not lower < upper:
        lower = upper = np.nan
    return Joint(
        name,
        kind,
        _text(element, "parent", "link"),
        _text(element, "child", "link"),
        _origin(element, "origin"),
        axis / np.linalg.norm(axis),
        lower,
        upper,
        velocity=velocity if 0 < velocity < np.inf else np.nan,
        effort=effort if 0 < effort < np.inf else np.nan,
        damping=abs(_number(element, "dynamics", "damping")),
        friction=abs(_number(element, "dynamics", "friction")),
        leader=_text(element, "mimic", "joint", name),
        multiplier=_number(element, "mimic", "multiplier", "1"),
        offset=_number(element, "mimic", "offset"),
    )


def _from_the_base(joints: list[Joint], links: set[str]) -> dict[str, Joint]:
    for joint in joints:
        if strangers := {joint.parent, joint.child} - links:
            raise InputError(f"joint {joint.name} names the link '{min(strangers)}'; add that link")
    children = {joint.child for joint in joints}
    reached = sorted(links - children)
    ordered: dict[str, Joint] = {}
    if len(reached) == 1 and len(children) == len(joints):
        for link in reached:  # it grows on the way
            carried = [joint for joint in joints if joint.parent == link]
            ordered |= {joint.name: joint for joint in carried}
            reached += [joint.child for joint in carried]
    if len(ordered) < len(joints) or len(reached) < len(links):
        raise InputError(
            "the links are no single tree; give each one parent joint but for the base, and open "
            "any closed loop"
        )
    return ordered

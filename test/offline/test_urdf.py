"""Reading a URDF. MuJoCo and Pinocchio are the oracles, and share no dynamics with the model."""

import re

import numpy as np
import pytest
from urdfs import EVERY_KIND, HOLLOW, LIMIT, TWO, draft, part, robot, written

from benchmarks import arms
from cadp_ros.config import urdf as urdf_module
from cadp_ros.config.scenario import Scenario
from cadp_ros.config.settings import Settings
from cadp_ros.config.urdf import Urdf
from cadp_ros.errors import InputError
from cadp_ros.offline.design.rough_model import RoughModel
from cadp_ros.offline.design.second_opinion import second_opinion
from cadp_ros.offline.design.urdf_model import UrdfModel
from cadp_ros.offline.world import World


@pytest.fixture
def every_kind(tmp_path):
    changes = {
        "states": [
            f"{j}/{p}" for j in ("wrist", "turn", "slide") for p in ("position", "velocity")
        ],
        "inputs": ["slide/effort", "wrist/effort"],
        "design.rotor_inertia": [0.3, 0.02],
        "operating_point.state": [0.1, 0.2, 0.3],
        "cost.Q": [1] * 6,
        "noise.measurement": 0,
    }
    return draft(tmp_path, EVERY_KIND, **changes)


def test_the_urdf_gives_names_and_limits(tmp_path, every_kind):
    settings = draft(tmp_path)
    assert settings.states[1:3] == ["elbow/position", "shoulder/velocity"]
    assert settings.inputs == ["shoulder/effort", "elbow/effort"]
    assert settings.frame.state.tolist() == [-0.5, 0.8, 0, 0]
    assert settings.frame.input_min.tolist() == [-60, -60]
    assert settings.values["safety.region"] == "model"
    # The twin's limits narrow the wrist's, and a continuous joint has none.
    assert every_kind.frame.state_min == pytest.approx([-0.9, -1.5, -np.inf, -2, -2, -3])
    assert every_kind.frame.state_max == pytest.approx([1.1, 1.5, np.inf, 2, 2, 3])


def difference_from_pinocchio(model):
    opinion = second_opinion(model.urdf, model.joints, model.arm.bodies)
    return None if opinion is None else opinion.difference


def test_every_kind_of_joint_agrees_with_pinocchio(every_kind):
    pytest.importorskip("pinocchio")
    assert difference_from_pinocchio(UrdfModel(every_kind)) < 1e-12


def test_every_kind_of_joint_moves_as_in_mujoco(every_kind):
    pytest.importorskip("mujoco")
    rng = np.random.default_rng(0)
    x, u, masses = rng.uniform(-1, 1, 6), rng.uniform(-5, 5, 2), rng.uniform(0.7, 1.3, 6)
    truth = {"parameters": masses.tolist(), "initial_state": x.tolist()}
    theirs = World(Scenario(every_kind, truth)).plant.successor(x, u, np.zeros(2))
    ours = UrdfModel(every_kind).arm(x, u, masses)
    assert np.abs(ours - theirs).max() < 0.02 * np.abs(theirs - x).max()


def test_a_passive_joint_is_linearised_as_in_mujoco(tmp_path):
    pytest.importorskip("mujoco")
    upright = TWO.replace('rpy="0.2 0 0"', "").replace("0.2 0.01 0", "0 0 0.2")
    upright = upright.replace("0.4 0 0", "0.4 0 0.3")
    changes = {"inputs": ["shoulder/effort"], "design.joints": ["shoulder", "elbow"], "cost.R": 1}
    settings = draft(tmp_path, upright, **changes, **{"operating_point.state": 0})
    model = RoughModel(settings)
    A, B = World(Scenario(settings, {"initial_state": [0] * 4})).plant.linear(0)
    assert model.changes["operating_point.input"] == pytest.approx([-0.4 * 9.81])
    assert model.changes["model.B"][2:] == pytest.approx(B[2:], rel=0.01)
    assert model.scaling.inverse.dynamics(model.A)[2:] == pytest.approx(A[2:], rel=0.01, abs=1e-3)


def test_xacro_is_expanded(tmp_path):
    pytest.importorskip("xacro")
    macros = ' xmlns:xacro="http://www.ros.org/wiki/xacro"><xacro:property name="top" value="7"/>'
    text = TWO.replace(">", macros, 1).replace('effort="60"', 'effort="${10 * top}"')
    assert draft(tmp_path, text).frame.input_max.tolist() == [70, 70]
    with pytest.raises(InputError, match=r"xacro fails.*bottom"):
        draft(tmp_path, text.replace("* top", "* bottom"))
    with pytest.raises(InputError, match=r"xacro fails: No such file[^[]*/gone\. Correct"):
        draft(tmp_path, text.replace("<link", '<xacro:include filename="gone"/><link', 1))


@pytest.mark.parametrize(
    ("urdf", "changes", "complaint"),
    [
        (TWO[:-3], {}, "correct the XML"),
        ("<a>" * 100 + "</a>" * 100, {}, "nests over"),
        ('<!DOCTYPE r [<!ENTITY a "b">]>' + TWO, {}, "entities"),
        ("<sdf/>", {}, "starts with <robot>"),
        (TWO.replace("revolute", "floating", 1), {}, "shoulder is floating.*fixed base"),
        (TWO.replace('effort="60"', 'effort="0"'), {}, "elbow/effort; give limits.input_max"),
        (TWO.replace(' velocity="3"', ""), {}, "elbow/velocity; give limits.state_max"),
        (TWO.replace('value="2.0"', 'value="heavy"'), {}, "shoulder_link has value"),
        (TWO.replace('parent link="base', 'parent link="elbow'), {}, "no single tree"),
        (TWO, {"design.joints": ["knee", "elbow"]}, "'knee'.*choose from shoulder, elbow"),
        (TWO, {"states": ["elbow/position"]}, "lacks elbow/velocity"),
        (TWO, {"design.parameter_tolerance": [0.1] * 3}, "shoulder_link, elbow_link"),
        (HOLLOW, {}, "elbow no inertia"),
    ],
    ids=lambda value: value if isinstance(value, str) and "<" not in value else "",
)
def test_bad_input_names_its_cure(tmp_path, urdf, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        UrdfModel(draft(tmp_path, urdf, **changes))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_a_file_is_read_as_it_was_saved_whatever_it_declares(tmp_path, encoding):
    text = '<?xml version="1.0" encoding="UTF-8"?><!-- 90° -->' + robot(part("höhe", "base"))
    (tmp_path / "arm.urdf").write_bytes(text.encode(encoding))
    assert Urdf(tmp_path / "arm.urdf").free == ["höhe"]


def test_an_oversized_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="over 16 MB"):
        draft(tmp_path, TWO + " " * 16_000_000)


def test_the_panda_agrees_with_pinocchio(tmp_path):
    pytest.importorskip("pinocchio")
    try:
        rough = arms.rough_file(arms.ARMS["Panda"], tmp_path / "rough.yaml")
    except ImportError as error:
        pytest.skip(str(error))
    model = UrdfModel(Settings.from_file(rough, draft=True))
    assert len(model.joints) == 7
    assert difference_from_pinocchio(model) < 1e-12


def spindle(*links, more=LIMIT):
    """One upright axis, which carries links of these masses and principal moments."""
    text = ""
    for k, (mass, (x, y, z)) in enumerate(links):
        text += f"""
        <link name="{k}_link"><inertial><origin rpy="0.5 0 0"/><mass value="{mass}"/>
          <inertia ixx="{x}" iyy="{y}" izz="{z}" ixy="0" ixz="0" iyz="0"/></inertial></link>
        <joint name="j{k}" type="{"fixed" if k else "revolute"}"><axis xyz="0 0 1"/>{more}
          <parent link="{k - 1 if k else "base"}_link"/><child link="{k}_link"/></joint>"""
    return robot(text)


def about_the_axis(moments):
    return moments[1] * np.sin(0.5) ** 2 + moments[2] * np.cos(0.5) ** 2


ONE_JOINT = {"operating_point.state": 0, "cost.Q": [100, 1], "cost.R": 1, "noise.measurement": 0}
HUB, FLYWHEEL = (3, (0.2, 0.3, 0.4)), (0, (0.5, 0.6, 0.9))


@pytest.mark.parametrize(
    "links",
    [
        [HUB, FLYWHEEL],
        [FLYWHEEL],
        [(2, (0.02, 0.05, 0.7))],  # no solid has these moments
        [(2, (0, 0, 0.7)), (0, (0, 0.3, 0))],
        [(1e-10, (1e-10, 2e-10, 2e-10)), (0, (0, 0, 0))],
    ],
)
def test_each_inertia_counts_as_it_is_written(tmp_path, links):
    pytest.importorskip("mujoco")
    settings = draft(tmp_path, spindle(*links), **ONE_JOINT)
    x, u = np.zeros(2), np.array([sum(about_the_axis(moments) for _, moments in links)])
    model, plant = UrdfModel(settings), World(Scenario(settings, {"initial_state": [0, 0]})).plant
    assert model.arm(x, u, np.ones(len(model.tolerance)))[1] == pytest.approx(0.01, rel=1e-5)
    assert plant.successor(x, u, np.zeros(1))[1] == pytest.approx(0.01, rel=1e-5)
    assert (difference_from_pinocchio(model) or 0) < 1e-12


def test_a_list_for_the_links_may_leave_out_those_without_mass(tmp_path):
    pytest.importorskip("mujoco")
    keys = ONE_JOINT | {"design.parameter_tolerance": [0.3, 0.1]}
    settings = draft(tmp_path, spindle(HUB, FLYWHEEL, HUB), **keys)
    assert UrdfModel(settings).tolerance.tolist() == [0.3, 0.3, 0.1]
    for factors, on_flywheel in (([2, 3], 1), ([2, 4, 3], 4)):
        plant = World(Scenario(settings, {"parameters": factors, "initial_state": [0, 0]})).plant
        inertia = 5 * about_the_axis(HUB[1]) + on_flywheel * about_the_axis(FLYWHEEL[1])
        assert plant.successor(np.zeros(2), 1, 0)[1] == pytest.approx(0.01 / inertia, rel=1e-5)


@pytest.mark.parametrize("limit", [LIMIT, ""])
def test_pinocchio_notices_a_link_that_we_misread(tmp_path, monkeypatch, capfd, limit):
    pytest.importorskip("pinocchio")
    keys = ONE_JOINT | {"limits.state_max": [1, 1], "limits.input_max": 1}
    settings = draft(tmp_path, spindle(HUB, FLYWHEEL, more=limit), **keys)
    (note,) = UrdfModel(settings).notes()
    assert ("agrees" in note, "links and joints alone" in note) == (True, not limit)
    assert not capfd.readouterr().err
    read = urdf_module._mass
    monkeypatch.setattr(urdf_module, "_mass", lambda n, e: None if n == "1_link" else read(n, e))
    with pytest.raises(InputError, match="Pinocchio reads other dynamics"):
        UrdfModel(settings).notes()


def test_a_link_that_pinocchio_drops_is_named(tmp_path):
    pytest.importorskip("pinocchio")
    text = spindle(HUB, FLYWHEEL).replace('<mass value="0"/>', "")
    with pytest.raises(InputError, match=r"must have a mass.*1_link"):
        UrdfModel(draft(tmp_path, text, **ONE_JOINT)).notes()


def chain(length, more=LIMIT):
    rest = (part(f"j{k}", f"j{k - 1}", at="0.01 0 0", more=more) for k in range(1, length))
    return robot(part("j0", "base"), *rest)


def test_locked_joints_take_no_memory_in_pinocchio(tmp_path, monkeypatch):
    pinocchio = pytest.importorskip("pinocchio")
    create = pinocchio.Model.createData

    def within_memory(model):
        assert model.nv == 1  # for all 700, it would ask for 11 GB
        return create(model)

    monkeypatch.setattr(pinocchio.Model, "createData", within_memory)
    text = chain(700, LIMIT.replace("-2", "0.1")).replace("_link", "")  # links named as joints
    keys = ONE_JOINT | {"design.joints": ["j350"], "operating_point.state": 1}
    *_, agreement = UrdfModel(draft(tmp_path, text, **keys)).notes()
    assert "agrees with Pinocchio" in agreement


def test_too_many_moving_joints_are_refused_with_the_limit(tmp_path):
    with pytest.raises(InputError, match=r"129 joints that move.*limit is 128"):
        UrdfModel(draft(tmp_path, chain(129, LIMIT + '<mimic joint="j0"/>'), **ONE_JOINT))


@pytest.mark.parametrize(
    ("stops", "pose", "keys", "lowest"),
    [
        ((-7, 7), 0, {"limits.state_max": [0.6, 2]}, [-0.6, -2]),
        ((-7, 7), 0, {"limits.state_max": [0.6]}, [-0.6, -3]),
        ((-7, 2), 0, {}, [-7, -3]),
        ((-7, 7), 0, {"limits.state_max": [0.6], "limits.state_min": [-5]}, [-5, -3]),
        ((-0.3, 7), 0, {"limits.state_max": [0.6]}, [-0.3, -3]),
        ((-7, 7), -1, {"limits.state_max": [0.6]}, [-7, -3]),
        ((-7, 0), -1, {"limits.state_max": [-0.6]}, [-7, -3]),
        ((-7, 7), 0, {"limits.state_max": [0.6], "model.B": [0, 1], "initial.P": [1, 1]}, [-7, -3]),
    ],
)
def test_a_lower_limit_is_the_upper_one_negated_where_it_can_be(
    tmp_path, stops, pose, keys, lowest
):
    limit = '<limit lower="{}" upper="{}" velocity="3" effort="60"/>'.format(*stops)
    keys = ONE_JOINT | {"operating_point.state": pose} | keys
    assert draft(tmp_path, spindle(HUB, more=limit), **keys).frame.state_min.tolist() == lowest


def test_the_limits_in_force_are_printed_and_a_designed_file_keeps_its_own(tmp_path, cadp):
    pytest.importorskip("mujoco")
    keys = ONE_JOINT | {"limits.state_max": [0.6], "limits.state_min": [-2], "noise.input": 0}
    rough, new = written(tmp_path, spindle(HUB), {"steps": 2}, **keys), tmp_path / "robot.yaml"
    limits = "limits in force: j0/position -2 to 0.6 j0/velocity -3 to 3 j0/effort -60 to 60"
    for command in (
        ("design", rough, "--out", new),
        ("check", new),
        ("simulate", new, "--out", tmp_path / "run"),
    ):
        status, said, _ = cadp(*command)
        assert (status, " ".join(said.split()).count(limits)) == (0, 1)


@pytest.mark.parametrize(
    "use",
    [
        '<xacro:include filename="$(find absent_gripper)/hand.xacro"/>',
        """<link name="${xacro.load_yaml('$(find absent_gripper)/hand.yaml')}"/>""",
    ],
)
@pytest.mark.parametrize("sourced", [True, False])
def test_a_package_that_xacro_lacks_is_reported_once(tmp_path, monkeypatch, use, sourced):
    pytest.importorskip("xacro")
    pytest.importorskip("ament_index_python")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path) * sourced)
    text = TWO.replace(">", f' xmlns:xacro="http://www.ros.org/wiki/xacro">{use}', 1)
    with pytest.raises(InputError, match=r"xacro cannot find.*source .* workspace") as caught:
        draft(tmp_path, text, **{"design.urdf": "arm.xacro"})
    said = str(caught.value).replace(str(tmp_path), "")
    assert (said.count("absent_gripper"), re.search("class|Error", said)) == (sourced, None)

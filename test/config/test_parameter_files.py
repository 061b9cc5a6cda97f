from pathlib import Path

import numpy as np
import pytest

from cadp_ros import InputError
from cadp_ros.config.files import ParameterFile, applies
from cadp_ros.config.parameters import CONTROLLER
from cadp_ros.config.reference import page
from cadp_ros.config.scenario import SHIPPED
from cadp_ros.config.settings import Settings

AS_PEOPLE_WRITE = """\
# Régulateur
/**/cadp_controller:
  ros__parameters:
    sample_time: 2e-2
    states: [x, y]
    inputs: [n]
    model: {B: [[-0.5507], [0.0758]]}
    cost: {Q: [1, 0.5], R: 1}
    limits: {state_max: [1, .inf], input_max: 1, C: []}
    initial.K: "0.9155, -0.027"
    initial: {P: "2.801 -0.2166; -0.2166 0.232"}
    noise:
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    return Settings.from_file(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("edit", "encoding"),
    [
        (str, "utf-8"),
        (str, "utf-8-sig"),
        (str, "utf-16"),
        (str, "utf-16-be"),
        (str, "cp1252"),
        (lambda text: text.replace("\n", "\r\n"), "utf-8"),
        (lambda text: text.replace("\n", "  \n\n"), "utf-8"),
        (lambda text: text.replace("cost: {Q", "Cost: {q"), "utf-8"),
        (lambda text: text.replace("/**/cadp_controller", "cadp_controller"), "utf-8"),
        (lambda text: text.replace("/**/cadp_controller", "/robot/cadp_controller"), "utf-8"),
        (
            lambda text: text.replace("/**/cadp_controller", "/**") + "    wheel_radius: 2\n",
            "utf-8",
        ),
    ],
)
def test_every_form_that_people_write_reads_alike(tmp_path, edit, encoding):
    settings = load(tmp_path, edit(AS_PEOPLE_WRITE), encoding)
    assert (settings.sample_time, settings.states, settings.inputs) == (0.02, ["x", "y"], ["n"])
    assert settings.problem.B.tolist() == [[-0.5507], [0.0758]]
    assert settings.problem.Q.tolist() == [[1, 0], [0, 0.5]]
    assert settings.frame.state_min.tolist() == [-1, -np.inf]
    assert settings.first.gain.tolist() == [[0.9155, -0.027]]
    assert settings.values["learning.exploration"].tolist() == [0.02]


def test_one_number_for_a_weight_is_that_multiple_of_the_identity(tmp_path):
    settings = load(tmp_path, AS_PEOPLE_WRITE.replace("Q: [1, 0.5]", "Q: 3"))
    assert settings.problem.Q.tolist() == [[3, 0], [0, 3]]


def test_a_tilde_that_names_no_user_is_part_of_the_path(tmp_path):
    file = ParameterFile(tmp_path / "a.yaml", AS_PEOPLE_WRITE + "    design.urdf: ~arm.urdf\n")
    assert file.keys(CONTROLLER)["design.urdf"] == str(tmp_path.resolve() / "~arm.urdf")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("cadp_controller", "cadp_controler", ["cadp_controler", "/**/cadp_controller"]),
        ("ros__parameters", "ros_parameters", ["ros__parameters"]),
        ("state_max", "state_mx", ["limits.state_mx", "limits.state_max"]),
        ("noise:", "exploration: 1", ["learning.exploration"]),
        ("2e-2", "0,02", ["sample_time", "point"]),
        ("0.9155, -0.027", "0,9155 -0,027", ["initial.K", "point"]),
        ("noise:", "inputs: [v]", ["line 12", "twice"]),
        ("noise:", "cost.R: 2", ["cost.R", "twice"]),
        ("    noise:", "\tnoise:", ["line 12", "tabs"]),
        ("# Régulateur", "My robot", ["title"]),
    ],
)
def test_a_slip_in_the_text_is_named_with_its_cure(tmp_path, old, new, words):
    with pytest.raises(InputError) as error:
        load(tmp_path, AS_PEOPLE_WRITE.replace(old, new))
    assert all(word in str(error.value) for word in ["a.yaml", *words])


def test_a_misspelt_limit_is_an_error_even_in_a_section_for_all_nodes(tmp_path):
    text = AS_PEOPLE_WRITE.replace("/**/cadp_controller", "/**").replace("C: []", "stat_min: 0")
    with pytest.raises(InputError, match=r"limits\.state_min"):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("keys", "word"),
    [
        ({"model.B": [1, 2, 3]}, "model.B"),
        ({"model.B": "1 2; 3"}, "model.B"),
        ({"initial.K": "1 0; 0 1"}, "initial.K"),
        ({"initial.P": [1, 2, 2, 1]}, "positive definite"),
        ({"initial.P": [1, 0.5, 0, 1]}, "symmetric"),
        ({"initial.P": None}, "cadp design"),
        ({"initial.level": 1e6}, "initial.level"),
        ({"initial.contraction": 1.5}, "initial.contraction"),
        ({"cost.R": 0}, "cost.R"),
        ({"cost.Q": [1, ".nan"]}, "cost.Q"),
        ({"limits.input_max": None}, "limits.input_max"),
        ({"limits.input_max": ".inf"}, "finite"),
        ({"operating_point.state": [2, 0]}, "limits.state_max"),
        ({"limits.state_min": 0}, "limits.state_min"),
        ({"limits.C": [1, 1], "limits.h": -1}, "limits.h"),
        ({"limits.C": [1, 1]}, "limits.h"),
        ({"noise.measurement": -1}, "noise.measurement"),
        ({"model.input_delay": 1}, "cadp design"),
        ({"model.input_delay": 0.5}, "whole"),
        ({"model.input_delay": 100}, "64"),
        ({"learning.method": "best"}, "robust, paper"),
        ({"learning.method": "paper", "learning.window": 2}, "learning.window"),
        ({"learning.shield": False}, "paper"),
        (
            {"learning.shield": False, "learning.method": "paper", "safety.give_up_after": 1.0},
            "safety.give_up_after",
        ),
        ({"command.fallback": 2}, "command.fallback"),
        ({"command.type": "Twist"}, "command.fields"),
        ({"state.type": "JointState"}, "JOINT/position"),
        ({"states": ["a", "a"]}, "states"),
        ({"design.continuous": True}, "cadp design"),
    ],
)
def test_check_gives_one_clear_line_and_status_2(case, write, cadp, keys, word):
    status, _, complaint = cadp("check", write(case.keys | keys))
    assert (status, complaint.count("\n")) == (2, 1)
    assert word in complaint
    assert "robot.yaml" in complaint


def test_check_names_a_missing_file(cadp):
    status, _, complaint = cadp("check", "nowhere.yaml")
    assert (status, "nowhere.yaml" in complaint) == (2, True)


def test_check_reads_the_simulators_section_too(case, write, cadp):
    assert "A has 3 numbers" in cadp("check", write(case.keys, A=[1, 2, 3]))[2]


def test_check_says_what_share_of_the_noise_is_covered(case, write, cadp):
    def verdict(disturbance):
        return cadp("check", write(case.keys | {"noise.disturbance": [disturbance, 0]}))[1]

    level = case.controller().certificate.level
    most = float((1 - np.sqrt(case.contraction)) * np.sqrt(level / case.P0[0, 0]))
    assert "guaranteed for the noise that you declared" in verdict(0.99 * most)
    assert "does not cover the declared noise, only 25 %" in verdict(3.999 * most)


@pytest.mark.parametrize("name", SHIPPED)
def test_the_shipped_scenarios_are_valid(cadp, name):
    assert cadp("check", name)[0] == 0


@pytest.mark.parametrize(
    ("section", "node", "matches"),
    [
        ("/**", "/a/b/n", True),
        ("/**/n", "/n", True),
        ("n", "/a/n", True),
        ("/*/n", "/a/n", True),
        ("/a/n", "/b/n", False),
        ("/*/n", "/a/b/n", False),
        ("/**/m", "/n", False),
        ("/n", "/a/n", False),
    ],
)
def test_sections_match_nodes(section, node, matches):
    assert applies(section, node) == matches


def test_a_file_for_two_robots_is_read_by_namespace(tmp_path):
    body = "/{}/cadp_controller: {{ros__parameters: {{sample_time: {}}}}}\n"
    (tmp_path / "a.yaml").write_text(body.format("left", 1) + body.format("right", 2))
    file = ParameterFile(tmp_path / "a.yaml")
    assert file.keys(CONTROLLER, "/right/cadp_controller") == {"sample_time": "2"}
    with pytest.raises(InputError, match="different nodes"):
        file.keys(CONTROLLER)


def test_the_reference_page_is_the_declaration():
    assert (Path(__file__).parents[2] / "docs/parameters.md").read_text() == page()


@pytest.mark.parametrize(
    ("name", "limit", "wrapped"),
    [
        ("yaw", 1.0, True),
        ("base_yaw", ".inf", True),
        ("pose.pose.orientation.yaw", 3.15, True),
        ("vyaw", 5.0, False),
        ("vyaw", ".inf", False),
        ("v_yaw", ".inf", False),
        ("rateYaw", 2.0, False),
        ("twist.yaw", ".inf", False),
        ("turret_yaw", 5.0, False),
    ],
)
def test_headings_are_wrapped_and_named_but_rates_never(case, cadp, write, name, limit, wrapped):
    file = write(case.keys | {"states": ["x1", name], "limits.state_max": [1.0, limit]})
    assert Settings.from_file(file).values["state.angles"] == [name] * wrapped
    assert (f"state.angles: {name}" in cadp("check", file)[1]) == wrapped

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import yaml
from scipy import linalg

from benchmarks.loop import drive
from benchmarks.plants import contraction_of, random_plant
from benchmarks.trials import with_past_commands
from cadp_ros import Controller
from cadp_ros.config.settings import Settings


@pytest.fixture
def design(cadp, write, tmp_path):
    def design(case, keys):
        rough = {k: v for k, v in case.keys.items() if not k.startswith("initial")}
        file = write(rough | {"design.A": case.A.tolist()} | keys)
        return *cadp("design", file, "--out", tmp_path / "new.yaml"), tmp_path / "new.yaml"

    return design


def corners(shape):
    return (np.reshape(signs, shape) for signs in product((-1, 1), repeat=int(np.prod(shape))))


def test_the_papers_plant_gets_a_large_ellipsoid_valid_at_every_corner(design, case):
    status, said, _, path = design(case, {"design.A_tolerance": 0.04})
    c = Controller.from_file(path).certificate
    starts = re.findall(r"x\d  (\S+) to (\S+)", said.partition("setpoints reach")[0])
    assert (status, len(starts), "setpoints reach" in said) == (0, 2, True)
    assert 0.97 < max(x @ c.P @ x for x in np.array(list(product(*starts)), float)) / c.level <= 1
    assert np.pi * c.level / np.sqrt(np.linalg.det(c.P)) >= 2.0
    assert all(
        contraction_of(case.A + 0.04 * d + case.B @ c.gain, c.P) <= c.contraction < 1
        for d in corners((2, 2))
    )
    rows = np.vstack([np.eye(2), c.gain])
    assert c.level * np.diag(rows @ np.linalg.inv(c.P) @ rows.T).max() <= 1 + 1e-9


def test_past_a_few_corners_it_still_holds_at_all_of_them_and_covers_the_noise(design):
    case = random_plant(np.random.default_rng(0), 3, 2)
    keys = {
        "design.A_tolerance": 0.03,
        "model.B_tolerance": 0.1,
        "noise.measurement": 0.005,
        "noise.disturbance": 0.01,
    }
    status, said, _, path = design(case, keys)
    c = Controller.from_file(path).certificate
    assert (status, "guaranteed for the noise that you declared" in said) == (0, True)
    for d, e in product(corners((3, 3)), corners((2,))):
        assert (
            contraction_of(case.A + 0.03 * d + case.B * (1 + 0.1 * e) @ c.gain, c.P)
            <= c.contraction
        )
    norm = lambda z: np.sqrt(z @ c.P @ z)  # noqa: E731
    noise = max(norm(case.B @ c.gain @ v * 0.005) for v in corners((3,))) + max(
        norm(0.01 * w) for w in corners((3,))
    )
    assert noise <= (1 - np.sqrt(c.contraction)) * np.sqrt(c.level)


def test_a_given_gain_is_kept(design, case):
    c = Controller.from_file(
        design(case, {"initial.K": [0.9, -0.03], "design.A_tolerance": 0.01})[3]
    ).certificate
    assert c.gain.tolist() == [[0.9, -0.03]]
    assert contraction_of(case.A + case.B @ c.gain, c.P) <= c.contraction


def test_a_continuous_model_is_sampled_with_its_tolerance(design, case):
    A, B = np.array([[0, 1], [9.0, -0.5]]), np.array([[0], [20.0]])
    keys = {
        "design.continuous": True,
        "design.A": A.tolist(),
        "model.B": B.tolist(),
        "design.A_tolerance": "0 0; 2 0.4",
    }
    settings = Settings.from_file(design(case, keys)[3])
    c = settings.first
    for d in corners((2, 2)):
        held = linalg.expm(0.02 * np.block([[A + d * [[0, 0], [2, 0.4]], B], [np.zeros((1, 3))]]))[
            :2
        ]
        assert contraction_of(held[:, :2] + settings.problem.B @ c.gain, c.P) <= c.contraction
        assert (
            np.abs(held[:, 2:] - settings.problem.B)[:, 0] <= settings.problem.disturbance
        ).all()


@pytest.mark.parametrize(("delay", "rate"), [(1, None), (0, 0.1), (2, 0.2)])
def test_delay_and_rate_limits_are_inside_the_guarantee(design, case, delay, rate):
    keys = {"model.input_delay": delay, "limits.input_rate": rate, "learning.exploration": 0.5}
    controller = Controller.from_file(design(case, keys | {"design.A_tolerance": 0.01})[3])
    A, B = with_past_commands(case.A, case.B, delay, max(delay, 1))
    x, rng = np.zeros(len(A)), np.random.default_rng(0)
    for step in range(600):
        if step % 40 == 0:
            controller.set_reference(50 * rng.standard_normal(2))
        u = controller.step(x[:2])
        assert not case.breaks_limit(x[:2], u)
        assert abs(u - x[2]) <= (rate or 2) + 1e-12
        x = A @ x + B @ u
    P = linalg.solve_discrete_are(A, B, np.diag(np.arange(len(A)) < 2) * 1.0, case.R)
    assert np.allclose(
        controller.gain, -np.linalg.solve(case.R + B.T @ P @ B, B.T @ P @ A), atol=1e-6
    )


def test_an_ellipsoid_stays_within_half_a_turn_of_an_angle(design, case):
    keys = {"state.angles": ["x2"], "limits.state_max": [20, ".inf"], "limits.input_max": 20}
    assert Controller.from_file(design(case, keys)[3]).certificate.extent[1] <= np.pi


def test_the_new_file_keeps_comments_and_other_nodes_and_suits_rcl(cadp, case, tmp_path):
    text = """\
camera: {ros__parameters: {rate: 30}}
cadp_controller:  # the arm
  ros__parameters:
    sample_time: 0.02
    states: [x, y]
    inputs: [u]
    model: {B: [[-0.5507], [0.0758]]}
    cost: {Q: [1, 1.0], R: [0.5]}
    limits: {state_max: 1, input_max: 1, C: []}
    design.A: "1.1387 0.0491; -0.8680 0.9679"
"""
    old, new = tmp_path / "old.yaml", tmp_path / "new.yaml"
    old.write_text(text, "utf-16")
    assert cadp("design", old, "--out", new)[0] == 0
    tree = yaml.safe_load(new.read_text())
    body = tree["cadp_controller"]["ros__parameters"]
    assert ("# the arm" in new.read_text(), '"y"' in new.read_text()) == (True, True)
    assert tree["camera"] == {"ros__parameters": {"rate": 30}}
    assert (body["model"]["B"], "C" in body["limits"]) == ([-0.5507, 0.0758], False)
    assert all(type(v) is float for v in body["cost"]["Q"] + body["initial"]["P"])
    assert drive(case, Controller.from_file(new), 50).violations == 0
    assert cadp("design", old, "--out", old)[0] == 2
    assert old.read_text("utf-16") == text


@pytest.mark.parametrize("region", ["ellipsoid", "model"])
@pytest.mark.parametrize(("plant", "lag"), [("paper", 1), ("pendulum", 2)])
def test_a_designed_gain_withstands_the_undeclared_lag_that_is_printed(
    design, case, region, plant, lag
):
    if plant == "pendulum":
        held = linalg.expm(0.04 * np.array([[0, 1, 0], [15, 0, 20], [0, 0, 0]]))
        case = replace(case, A=held[:2, :2], B=held[:2, 2:], R=np.array([[5.0]]))
    _, said, _, path = design(case, {"design.A_tolerance": 0.005, "safety.region": region})
    K = Controller.from_file(path).certificate.gain
    margin = float(re.search(r"undeclared lag of (\S+) samples?\b", said)[1])
    assert margin >= lag
    for samples in (lag, margin):
        kept = np.exp(-1 / samples)
        mean = samples * (1 - kept)
        F = np.block([[case.A + (1 - mean) * case.B @ K, mean * case.B], [(1 - kept) * K, kept]])
        assert np.abs(np.linalg.eigvals(F)).max() < 1

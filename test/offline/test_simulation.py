import csv
import json

import numpy as np
import pytest

from benchmarks import robots
from benchmarks.plants import PAPER_A, PAPER_B
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.offline.world import World


def simulate(cadp, scenario, out, *options):
    status = cadp("simulate", scenario, "--out", out, *options)[0]
    with (out / "trace.csv").open() as stream:
        header, *rows = csv.reader(stream)
    return status, json.loads((out / "summary.json").read_text()), header, np.array(rows, float)


def test_the_trace_is_the_true_plant_and_repeats_from_its_seed(cadp, case, tmp_path):
    status, summary, header, rows = simulate(cadp, "2d", tmp_path, "--steps", 30, "--seed", 4)
    assert (status, summary["steps"], summary["violations"]) == (0, 30, 0)
    assert header[:5] == ["step", "time", "x1", "x2", "u1"]
    assert np.allclose(rows[1:, 2:4], rows[:-1, 2:4] @ PAPER_A.T + rows[:-1, 4:5] @ PAPER_B.T)
    assert case.gain_error(np.array(summary["gain"])) < 1e-8
    assert np.array_equal(rows, simulate(cadp, "2d", tmp_path, "--steps", 30, "--seed", 4)[3])
    assert not np.array_equal(rows, simulate(cadp, "2d", tmp_path, "--steps", 30, "--seed", 5)[3])


def test_a_count_of_one_is_singular(cadp, tmp_path):
    said = cadp("simulate", "2d", "--out", tmp_path, "--steps", 1)[1]
    assert said.startswith("1 step, 0 with")


def test_a_false_certificate_gives_status_1(cadp, case, write, tmp_path):
    status, summary, _, rows = simulate(cadp, write(case.keys, A=[3, 0, 0, 3]), tmp_path / "out")
    assert (status, summary["guaranteed"]) == (1, False)
    assert summary["violations"] == (np.abs(rows[:, 2:5]) > 1 + 1e-9).any(axis=1).sum()


def test_a_run_that_loses_the_guarantee_has_one_verdict_and_it_is_last(cadp, trolley, tmp_path):
    truth = {"initial_state": [0, 1.3]}  # too fast at first, and within the guarantee at the end
    matrices = {"design.A": "0 1; 0 -0.2", "model.B": [0, 0.5], "design.parameter_tolerance": None}
    file = trolley(matrices | {"design.dynamics": None}, A="1 0.0498; 0 0.99", steps=60, **truth)
    *before, last = cadp("simulate", file, "--out", tmp_path / "out")[1].splitlines()
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["guaranteed"], summary["guarantee"] in last.lower()) == (False, True)
    assert last.startswith("The robot broke a limit at 5 of 60 steps")
    assert ". Not guaranteed in all or part of the run" in last
    assert not any("guarantee " in line for line in before)


def test_warnings_come_just_before_the_verdict(cadp, case, write, tmp_path):
    file = write(case.keys, A=PAPER_A.tolist(), load=[2, 0], steps=1500)  # no input holds it
    lines = cadp("simulate", file, "--out", tmp_path / "out")[1].splitlines()
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    warnings = [f"warning: {text}" for text in summary["warnings"]]
    assert "does not settle" in warnings[0]
    assert lines[-1 - len(warnings) : -1] == warnings
    assert summary["guarantee"] in lines[-1].lower()


def test_losses_a_load_and_a_change(cadp, case, write, tmp_path):
    changed = PAPER_A + 0.02
    plant = {"drop_rate": 0.1, "load": [0.001, 0], "change.step": 100, "change.A": changed.tolist()}
    file = write(
        case.keys | {"noise.disturbance": [0.001, 0]},
        A=PAPER_A.tolist(),
        initial_state=[0, 0],
        steps=600,
        **plant,
    )
    status, summary, _, rows = simulate(cadp, file, tmp_path / "out")
    assert (status, summary["plant_changes"]) == (0, 1)
    assert summary["gain_error"] < 1e-6
    assert 0.05 < np.isnan(rows[:, 5]).mean() < 0.15


@pytest.mark.parametrize(("options", "word"), [(["--steps", 0], "steps"), (["--seed", -1], "seed")])
def test_bad_options_write_nothing(cadp, tmp_path, options, word):
    status, _, complaint = cadp("simulate", "2d", "--out", tmp_path / "out", *options)
    assert (status, word in complaint, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.parametrize("name", ["cartpole", "arm"])
def test_the_hand_made_models_agree_with_mujoco_but_for_their_masses(name):
    pytest.importorskip("mujoco")
    scenario = Scenario.from_file(find(name), {}, {})
    robot, values = World(scenario).plant, scenario.settings.values
    masses = robot.model.body_mass[1:]
    assert (np.abs(masses / values["design.parameters"] - 1) > 0.1).all()
    ours = {"plant": "linear", "parameters": masses.tolist()}
    model = World(Scenario.from_file(find(name), {}, ours)).plant
    for true, derived in zip(robot.linear(0), model.linear(0), strict=True):
        assert np.allclose(true, derived, rtol=0.05, atol=1e-3)
    steps = robot.measure() / (2 * values["noise.measurement"])
    assert np.allclose(steps, steps.round())


@pytest.mark.parametrize("name", ["cartpole", "arm", "quadrotor"])
def test_the_shipped_robots_reach_their_setpoints_within_the_limits(name):
    pytest.importorskip("mujoco")
    result = robots.fly(find(name), robots.ours, seed=0, rounds=1)
    assert (result["broken"], result["miss"] < 0.02) == (0, True)


def test_the_report_of_a_planned_run_tells_when_the_shield_acted(cadp, tmp_path):
    status, summary, header, rows = simulate(cadp, "quadrotor", tmp_path, "--steps", 60)
    assert (status, summary["region"], summary["guaranteed"]) == (0, "model", True)
    assert summary["shielded_steps"] == rows[:, header.index("shield_acted")].sum() > 0
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")


def test_a_derivative_of_a_field_is_differenced_as_in_the_node(cadp, trolley, tmp_path):
    keys = {"state.type": "JointState", "state.fields": ["a/position", "d/dt(a/position)"]}
    keys |= {"noise.measurement": [0.0002, 0.06], "model.input_lag": 0.025}
    truth = {"noise.measurement": [0.0002, 1000.0], "input_lag": 0}  # nobody reads that sensor
    status, _, header, rows = simulate(cadp, trolley(keys, **truth), tmp_path / "out")
    assert (status, abs(rows[-1, header.index("position")] - 4) < 0.05) == (0, True)


@pytest.mark.parametrize(
    ("key", "value"), [("parameters", [2.41]), ("noise.input", 0.101), ("input_lag", 1e-4)]
)
def test_a_simulator_beyond_what_was_declared_is_named(cadp, trolley, tmp_path, key, value):
    said = cadp("simulate", trolley(steps=5, **{key: value}), "--out", tmp_path / "out")[1]
    assert said.endswith(f"beyond what you declared in {key}.\n")

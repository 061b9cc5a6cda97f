"""From a log, names, limits and weights to a controller for the plant that made the log."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import logs, rigs
from benchmarks.made_up import Rig, Truth, plain_keys, record, worst_use
from benchmarks.plants import lqr
from cadp_ros import Controller
from cadp_ros.config.settings import Settings

MOTOR = Truth(np.array([[0.9]]), np.array([[0.1]]), 1, np.zeros(1))
MASS = Truth(np.array([[0.99, 0.1], [-0.1, 0.93]]), np.array([[0.005], [0.1]]), 1, np.zeros(1))
KEYS = plain_keys(1, 1)


def logged(truth, count=200, size=0.5, K=0.0):
    rng = np.random.default_rng(0)
    signal = size * np.repeat(rng.uniform(-1, 1, (count // 4, 1)), 4, axis=0)
    return record(truth, np.full((1, truth.n), K), signal, rng)


@pytest.fixture
def csv(tmp_path):
    def csv(y, u):
        rows = np.column_stack([0.02 * np.arange(len(y)), y, u])
        np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="time,x1,u1", comments="")
        return tmp_path / "log.csv"

    return csv


def settled(truth, controller, goal):
    rig = Rig(truth, np.random.default_rng(1))
    controller.set_reference([goal])
    for _ in range(200):
        rig.advance(controller.step(rig.measure()))
    return rig.x[0]


def test_names_limits_and_weights_are_enough(replay, cadp, csv, tmp_path):
    truth = replace(MOTOR, load=np.array([0.2]), delay=1)
    keys = {key: value for key, value in KEYS.items() if key != "sample_time"}
    status, summary, said = replay(csv(*logged(truth)), keys=keys)
    model = summary["model"]
    assert (status, summary["certificate"], summary["sample_time"]) == (0, "verified", 0.02)
    assert set(model) == {"A", "B", "input_delay", "offset", "simulation_fit"}
    assert np.allclose([*np.ravel([model["A"], model["B"]]), *model["offset"]], [0.9, 0.1, 0.02])
    assert (model["input_delay"], model["simulation_fit"]) == (1, [pytest.approx(1)])
    assert summary["operating_point"] == {"state": [0], "input": [-0.2]}
    assert "It rests at [0], under the input [-0.2]" in said
    optimum = lqr(
        np.array([[0.9, 0.1], [0, 0]]), np.array([[0], [1]]), np.diag([1, 0]), 0.1 * np.eye(1)
    )[0]
    assert np.allclose(summary["gain"], optimum)

    learned = tmp_path / "out/learned.yaml"
    assert settled(truth, Controller.from_file(learned), 0.9) == pytest.approx(0.9, abs=0.01)
    assert 0.9 < worst_use(truth, Controller.from_file(learned), 0) <= 1
    assert cadp("simulate", learned, "--steps", 20, "--out", tmp_path / "run")[0] == 0
    again = cadp("design", learned, "--log", tmp_path / "log.csv", "--out", tmp_path / "new.yaml")
    assert (again[0], "bear model.B out" in again[1]) == (0, True)


def test_a_plant_is_controlled_from_its_output_alone(replay, csv, tmp_path):
    truth = replace(MASS, sensor=5e-4)
    status, summary, said = replay(csv(*logged(truth, 600)), keys=KEYS)
    assert (status, len(summary["model"]["A"]), "unmeasured states" in said) == (0, 2, True)
    assert logs.model_holds(summary, truth)
    assert logs.gain_holds(summary, truth, KEYS)
    learned = tmp_path / "out/learned.yaml"
    assert settled(truth, Controller.from_file(learned), 0.6) == pytest.approx(0.6, abs=0.01)
    assert 0.7 < worst_use(truth, Controller.from_file(learned), 0) <= 1


@pytest.mark.parametrize("before", [0, 5])
def test_a_plain_step_test_is_enough(before):
    truth = replace(MOTOR, delay=2, sensor=1e-3)
    signal = 0.8 * (np.arange(80) >= before)[:, None]
    y, u = record(truth, np.zeros((1, 1)), signal, np.random.default_rng(0))
    summary, settings = logs.learn(KEYS, y, u)
    if not before:
        assert (settings, "operating_point.input" in summary["remark"]) == (None, True)
        settings = logs.learn(KEYS | {"operating_point.input": 0}, y, u)[1]
    assert (summary["model"]["input_delay"], logs.model_holds(summary, truth)) == (2, True)
    assert worst_use(truth, Controller(settings.regulator()), 0) <= 1


def test_a_step_from_an_unknown_rest_tells_nothing():
    y, u = record(MOTOR, np.zeros((1, 1)), np.full((80, 1), 0.5), np.random.default_rng(0))
    summary, settings = logs.learn(KEYS, y + 0.3, u)
    assert (settings, "record an experiment" in summary["refusal"]) == (None, True)


@pytest.mark.parametrize("size", [0.03, 0.5])
@pytest.mark.parametrize("factor", [-1, 0])
def test_a_reversed_or_dead_motor_does_not_bear_B_out(factor, size):
    truth = replace(MOTOR, B=factor * MOTOR.B, disturbance=0.015)
    keys = KEYS | {"model.B": 0.1, "noise.disturbance": 0.03}
    summary, settings = logs.learn(keys, *logged(truth, 100, size))
    assert (settings, summary["gain"], summary["gain_uncertainty"]) == (None, None, None)
    assert (summary["B_borne_out"], "does not bear model.B out" in summary["refusal"]) == (
        False,
        True,
    )


@pytest.mark.parametrize("told", [{}, {"model.B": 0.1}])
@pytest.mark.parametrize(("sensor", "delay"), [(0, 0), (0.01, 0), (0, 2)])
def test_feedback_alone_shows_no_effect(sensor, delay, told):
    truth = replace(MOTOR, sensor=sensor, disturbance=0.01, delay=delay)
    summary, settings = logs.learn(KEYS | told, *logged(truth, 400, size=0, K=-2.0))
    assert (settings, summary["gain"], summary["excitation_sufficient"]) == (None, None, False)


def test_a_stronger_motor_is_named_and_its_true_B_written(replay, csv, tmp_path):
    truth = replace(MOTOR, B=1.3 * MOTOR.B, sensor=2e-3)
    keys = KEYS | {"model.B": 0.1, "model.B_tolerance": 0.05}
    status, summary, said = replay(csv(*logged(truth)), keys=keys)
    assert (status, summary["B_borne_out"], "contradict model.B" in said) == (0, False, True)
    learned = Settings.from_file(tmp_path / "out/learned.yaml")
    assert abs(0.13 / learned.problem.B[0, 0] - 1) <= learned.problem.B_tolerance < 0.05
    assert worst_use(truth, Controller(learned.regulator()), 0) <= 1


@pytest.mark.parametrize("size", [0, 0.01])
def test_the_advised_experiment_gives_a_controller(size):
    truth = replace(MOTOR, disturbance=0.01, sensor=0.003)
    summary, settings = logs.learn(KEYS, *logged(truth, 100, size, K=-1.0))
    advice = re.search(r"for (\S+) s, add ±(\S+) to u1.*every (\S+) s", summary["remark"])
    seconds, size, hold = map(float, advice.groups())
    rng, hold = np.random.default_rng(1), round(hold / 0.02)
    signal = size * np.repeat(rng.choice([-1, 1], (round(seconds / 0.02) // hold, 1)), hold, axis=0)
    assert settings is None
    assert logs.learn(KEYS, *record(truth, -np.eye(1), signal, rng))[0]["certificate"] == "verified"


def test_without_room_for_the_noise_it_offers_its_best_and_never_less_noise(replay, csv, tmp_path):
    truth = replace(MOTOR, A=np.array([[1.02]]), disturbance=0.017)
    log = csv(*logged(truth, size=1, K=-2.0))
    keys = KEYS | {"limits.input_min": -1, "limits.input_max": 0.05, "noise.disturbance": 0.031}
    status, summary, said = replay(log, keys=keys)
    assert (status, summary["certificate"], "--best-effort" in said) == (1, None, True)
    assert "widen limits.input_max" in said
    assert not re.search(r"lower|declare|for this much", summary["certificate_remark"])
    assert not (tmp_path / "out/learned.yaml").exists()

    assert replay(log, "--best-effort", keys=keys)[1]["certificate"] == "best effort"
    learned = Settings.from_file(tmp_path / "out/learned.yaml")
    assert (learned.regulator().status.guaranteed, learned.problem.disturbance[0] >= 0.031) == (
        False,
        True,
    )


def test_declared_noise_far_beyond_the_recorded_is_named():
    truth = replace(MOTOR, A=np.array([[1.02]]), disturbance=1e-3)
    summary, _ = logs.learn(KEYS | {"noise.disturbance": 0.3}, *logged(truth, K=-2.0))
    assert "for this much noise.disturbance" in summary["remark"]


def test_an_operating_point_that_no_command_holds_is_named_or_else_chosen():
    y, u = logged(replace(MOTOR, A=np.array([[0.5]])))
    keys = KEYS | {"limits.state_min": 4, "limits.state_max": 7}
    summary, settings = logs.learn(keys | {"operating_point.state": 6}, y + 5, u)
    assert (settings, "move operating_point.state" in summary["refusal"]) == (None, True)
    frame = logs.learn(keys, y + 5, u)[1].frame
    assert 0.5 * (frame.state - 5) == pytest.approx(0.1 * frame.input, abs=1e-6)


def test_a_command_beside_its_own_result_gets_a_hint():
    rng = np.random.default_rng(0)
    y, u = record(
        replace(MOTOR, A=np.array([[0.2]]), sensor=1e-3),
        np.zeros((1, 1)),
        rng.uniform(-1, 1, (300, 1)),
        rng,
    )
    assert "one row up" in logs.learn(KEYS, y[1:], u[:-1])[0]["refusal"]


def test_all_of_a_long_log_bounds_the_noise(monkeypatch):
    monkeypatch.setattr("cadp_ros.offline.replay.dataset.MOST_ROWS", 480)
    y, u = logged(replace(MOTOR, sensor=1e-3), 4000)
    quiet = logs.learn(KEYS, y, u)[1].problem
    y[1203] += 1.5 * quiet.residual_bound(MOTOR.A)
    y[2222] += 0.2
    summary, settings = logs.learn(KEYS, y, u)
    assert (summary["samples_used"], summary["samples_rejected"]) == (3997, 2)
    assert settings.problem.residual_bound(MOTOR.A) > 1.2 * quiet.residual_bound(MOTOR.A)


@pytest.mark.parametrize("seed", [5, 6, 10, 17, 18])
def test_made_up_logs(seed):
    row = logs.trial(seed)
    assert row["controller"] == (row["excited"] and not row["contradicts"])
    assert all(row.get(f"{bound} holds", True) for bound in ("response", "model", "gain"))
    assert row.get("use", 0) <= 1


def test_the_real_heaters_are_held_on_another_model_of_them(shared):
    result = rigs.heaters(shared / "logs/tclab_two_heaters.txt")
    assert (result["certificate"], min(result["simulation fit"]) >= 0.9) == ("verified", True)
    assert result["largest miss"] < 0.3
    assert 15 < result["coldest"] < result["hottest"] < 60


def test_a_balancer_does_its_task_from_half_a_minute_of_its_log(shared):
    result = rigs.robot(shared.parent / "robots/balancer.yaml", 0)
    assert (result["certificate"], result["largest miss"] < 0.05) == ("verified", True)
    assert result["largest share of a state's limit"] <= 1


def test_an_input_or_a_state_that_never_changes_is_named():
    truth = Truth(
        np.diag([0.9, 0.8]), np.array([[0.1, 300], [0.1, 0]]), 2, np.zeros(2), sensor=1e-3
    )
    rng = np.random.default_rng(0)
    y, u = record(truth, np.zeros((2, 2)), rng.uniform(-1, 1, (100, 2)) * [0.5, 0], rng)
    keys = plain_keys(2, 2) | {"limits.input_max": [1, 1e-3]}
    assert "u2 never changes" in logs.learn(keys, y, u)[0]["refusal"]
    assert "x2 never changes" in logs.learn(plain_keys(2, 1), y * [1, 0], u[:, :1])[0]["refusal"]


@pytest.mark.parametrize(
    ("size", "every", "covered"), [(0.05, 60, True), (0.05, 300, False), (0.4, 60, False)]
)
def test_pushes_are_covered_where_they_recur_and_else_named(size, every, covered):
    y, u = logged(replace(MOTOR, sensor=1e-4), 600)
    for k in range(100, 600, every):
        y[k:, 0] += size * (-1) ** (k // every) * 0.9 ** np.arange(600 - k)
    summary, settings = logs.learn(KEYS, y, u)
    assert (settings.problem.disturbance[0] >= size) == covered
    assert any("taken for pushes" in note for note in summary["notes"]) != covered


def test_a_history_leaves_a_file_that_ros_and_the_simulator_read(cadp, write, csv, tmp_path):
    keys = KEYS | {"design": {"A": 0.9, "A_tolerance": 0.1}, "safety": {"margin": [0.2, 0]}}
    log, learned = csv(*logged(MASS)), tmp_path / "out/learned.yaml"
    assert cadp("replay", log, "--config", write(keys, A=0.9), "--out", learned.parent)[0] == 0
    assert ("{}" in learned.read_text(), cadp("check", learned)[0]) == (False, 0)
    assert Settings.from_file(learned).values["safety.margin"][0] == 0.2


def test_two_pushes_that_look_like_a_lag_do_not_replace_the_shield():
    truth = replace(MOTOR, B=np.array([[0.15]]), sensor=1e-3)
    controller = Controller(logs.learn(KEYS, *logged(truth))[1].regulator())
    rig, last = Rig(truth, np.random.default_rng(3)), 0
    for k in range(200):
        u = controller.step(rig.measure(), proposal=[0.3 * (40 <= k < 80)])
        rig.advance(u)
        rig.x, last = rig.x - 0.25 * 0.15 * (u - last), u  # only at the two steps
        assert controller.status.guaranteed

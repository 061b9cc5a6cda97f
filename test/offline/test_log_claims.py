"""A replay claims only what the recording shows, and says it in a few lines."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import logs
from benchmarks.made_up import Truth, flawed, plain_keys, record, worst_use
from benchmarks.output_error import output_error_fit, simulation_fit
from cadp_ros import Controller

pytestmark = pytest.mark.usefixtures("unpainted")

MOTOR = Truth(np.array([[0.85]]), np.array([[0.2]]), 1, np.zeros(1), sensor=2e-3)
KEYS = plain_keys(1, 1)


def logged(truth, count=400, hold=8, size=0.5, K=0.0, seed=0):
    rng = np.random.default_rng(seed)
    signal = size * np.repeat(rng.uniform(-1, 1, (count // hold, 1)), hold, axis=0)
    return record(truth, np.full((1, truth.n), K), signal, rng)


@pytest.fixture
def replayed(replay, tmp_path):
    def replayed(y, u, *options, keys=KEYS):
        rows, names = np.column_stack([0.02 * np.arange(len(y)), y, u]), keys["states"]
        header = ",".join(["time", *names, "u1"])
        np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=header, comments="")
        return replay(tmp_path / "log.csv", *options, keys=keys)

    return replayed


def coefficients(summary):
    return [*np.ravel(summary["model"]["A"]), *np.ravel(summary["model"]["B"])]


def test_a_sound_log_takes_four_lines_and_the_rest_is_in_the_summary(replayed):
    status, summary, said = replayed(*logged(MOTOR))
    heads = [line.split(":")[0] for line in said.splitlines() if not line.startswith("fitting")]
    assert (status, heads) == (0, ["model", "prediction", "controller", "next"])
    assert any("every start" in line for line in summary["design"])


@pytest.mark.parametrize(("hold", "K"), [(8, 0.0), (1, 0.0), (8, -1.0)])
def test_commands_beside_their_own_result_are_shifted(hold, K):
    y, u = logged(MOTOR, hold=hold, K=K)
    summary, settings = logs.learn(KEYS, y[1:], u[:-1])
    assert coefficients(summary) == pytest.approx([0.85, 0.2], abs=0.005)
    assert (summary["samples_rejected"], settings.problem.delay) == (0, 0)
    assert "shifted one row up" in summary["notes"][0]


@pytest.mark.parametrize(("size", "delay"), [(0.0, 0), (0.02, 0), (0.02, 2), (0.3, 0)])
def test_feedback_does_not_pass_for_such_a_log(size, delay):
    truth = replace(MOTOR, disturbance=0.01, delay=delay)
    summary, _ = logs.learn(KEYS, *logged(truth, hold=50, size=size, K=-1.0))
    assert not any("shifted" in note for note in summary["notes"])


def test_nor_does_positive_feedback_under_smooth_commands():
    truth, steps = replace(MOTOR, A=0.7 * np.eye(1), delay=1), np.arange(600)[:, None]
    signal = 0.15 * (np.sin(steps / 9) + np.sin(steps / 31))
    y, u = record(truth, np.full((1, 1), 0.5), signal, np.random.default_rng(0))
    assert not any("shifted" in note for note in logs.learn(KEYS, y, u)[0]["notes"])


def test_an_ellipsoid_needs_the_effect_of_every_input():
    truth, rng = (
        replace(MOTOR, B=np.array([[0.2, 0.5]]), load=np.zeros(2)),
        np.random.default_rng(0),
    )
    y, u = record(truth, np.zeros((2, 1)), rng.uniform(-1, 1, (300, 2)) * [0.5, 1e-4], rng)
    summary, settings = logs.learn(plain_keys(1, 2) | {"safety.region": "ellipsoid"}, y, u)
    assert (settings, "that of u2 is in doubt" in summary["remark"]) == (None, True)


def test_a_load_in_rows_that_were_not_fitted_is_covered(monkeypatch):
    monkeypatch.setattr("cadp_ros.offline.replay.dataset.MOST_ROWS", 300)
    u = logged(MOTOR, 3000)[1]
    u[1200:1350] = np.clip(u[1200:1350], -0.1, 0.1)  # too calm to be among the liveliest
    load = 0.01 * (abs(np.arange(3000) - 1275) < 70)
    y = lfilter([0, 1], [1, -0.85], 0.2 * u[:, 0] + load)
    y += 0.01 * np.random.default_rng(0).uniform(-1.7, 1.7, 3000)
    assert logs.learn(KEYS, y[:, None], u)[1].problem.disturbance[0] >= 0.01


@pytest.mark.parametrize("ripple", [(0.03, 0.0), (0.0, 0.15), (0.06, 0.1)])
def test_a_ripple_is_noise_and_is_named(ripple):
    y, u = logged(replace(MOTOR, ripple=ripple), hold=20)
    summary, settings = logs.learn(KEYS, y, u)
    assert coefficients(summary) == pytest.approx([0.85, 0.2], abs=0.01)
    assert "high and low in turn" in summary["notes"][0]
    assert settings.problem.measurement[0] >= ripple[0] + ripple[1] * KEYS["limits.state_max"]


def test_a_step_that_leaves_the_timing_open_still_shows_the_effect():
    A, B = np.array([[0.7, -0.2], [0.06, 0.97]]), np.array([[0.3], [0.01]])
    truth = Truth(A, B, 2, np.zeros(1), delay=2, kept=0.5, mean=0.7, sensor=0.01)
    signal = np.repeat([[0.5], [0.0]], 150, axis=0)
    summary, _ = logs.learn(
        plain_keys(2, 1), *record(truth, np.zeros((1, 2)), signal, np.random.default_rng(0))
    )
    assert (summary["refusal"], logs.response_holds(summary, truth)) == (None, True)


def test_a_flag_never_makes_a_proof(replayed, cadp, tmp_path):
    """Smooth commands leave the timing in doubt, which a best effort does not allow for."""
    truth = replace(MOTOR, A=0.2 * np.eye(1), B=0.8 * np.eye(1), sensor=0.03)
    rng = np.random.default_rng(0)
    signal = lfilter([0.02], [1, -0.98], np.repeat(rng.uniform(-0.9, 0.9, 5), 100))
    y, u = record(truth, np.zeros((1, 1)), signal[:, None], rng)
    plain, flagged = (replayed(y, u, *flag)[1] for flag in ([], ["--best-effort"]))
    assert (plain["certificate"], flagged["certificate"]) == (None, "best effort")
    assert not Controller.from_file(tmp_path / "out/learned.yaml").status.guaranteed
    assert flagged["predicted_saving"] is None
    again = "--config", tmp_path / "out/learned.yaml", "--out", tmp_path / "again"
    cadp("replay", tmp_path / "log.csv", *again)
    assert json.loads((tmp_path / "again/summary.json").read_text())["certificate"] != "own"


def test_a_model_that_explains_under_half_of_the_motion_has_no_proof():
    summary, settings = logs.learn(KEYS, *logged(replace(MOTOR, disturbance=0.01), size=0.05))
    assert 0.1 < summary["model"]["simulation_fit"][0] < 0.5
    assert (settings, summary["excitation_sufficient"]) == (None, False)
    assert "of the motion of x1" in summary["remark"]
    assert "record an experiment" in summary["remark"]


def test_nor_has_one_that_drops_many_samples():
    y, u = logged(MOTOR, 600)
    for k in range(50, 600, 30):
        y[k:, 0] += 0.05 * (-1) ** (k // 30) * 0.85 ** np.arange(600 - k)
    summary, settings = logs.learn(KEYS, y, u)
    assert (settings, "too many for pushes" in summary["remark"]) == (None, True)


def test_one_constant_command_gives_no_model_that_diverges(replayed):
    rng = np.random.default_rng(0)
    y = 0.3 + 0.002 * np.arange(200)[:, None] * (1 + np.arange(200)[:, None] / 300)
    status, summary, said = replayed(y + 1e-3 * rng.standard_normal(y.shape), np.full(200, 0.5))
    assert (status, summary["model"], "never changes" in said) == (1, None, True)
    json.dumps(summary, allow_nan=False)


@pytest.mark.parametrize("hold", [1, 2, 8])
def test_an_open_loop_has_no_controller_to_save_over(hold):
    assert logs.learn(KEYS, *logged(MOTOR, hold=hold))[0]["predicted_saving"] is None


def test_too_many_states_are_refused_before_the_log_is_read(replay, tmp_path):
    (tmp_path / "log.csv").write_text("unread")
    status, _, said = replay(tmp_path / "log.csv", keys=plain_keys(60, 2))
    assert (status, "takes up to 32" in said) == (2, True)


def test_two_tanks_are_simulated_as_well_as_by_a_plain_fit():
    """Their outflows go with the roots of their levels, and the lower one overflows."""

    def run(seed):
        rng, levels, y = np.random.default_rng(seed), np.array([0.3, 0.3]), []
        u = np.convolve(np.repeat(rng.uniform(0.1, 0.9, 22), 40), np.ones(20) / 20, "valid")
        for pump in u:
            y.append(levels[1] + 0.002 * rng.standard_normal())
            flows = np.sqrt(levels) * [0.9, 1]
            levels = (levels + 0.04 * np.array([pump - flows[0], flows[0] - flows[1]])).clip(0, 0.5)
        return np.array(y), u

    (y, u), unseen = run(0), run(1)
    model = logs.learn(KEYS, y[:, None], u[:, None])[0]["model"]
    plain = simulation_fit(output_error_fit(model, y, u), *unseen)
    assert simulation_fit(model, *unseen) > max(plain - 0.03, 0.65)


@pytest.mark.parametrize(
    "flaw", [{"dead_band": 0.06}, {"friction": 0.04}, {"drag": 0.1}, {"quantum": 0.03}]
)
def test_the_bounds_reach_the_linear_part_of_a_flawed_plant(flaw):
    truth = replace(MOTOR, **flaw)
    summary, settings = logs.learn(KEYS, *logged(truth))
    assert (logs.response_holds(summary, truth), logs.model_holds(summary, truth)) == (True, True)
    assert worst_use(truth, Controller(settings.regulator()), 0) <= 1


def test_the_response_is_bounded_where_a_zero_hides_a_mode():
    truth = replace(MOTOR, A=np.array([[0.85, 0.002], [0, 0.95]]), B=np.array([[0.2], [0.1]]))
    summary, _ = logs.learn(KEYS, *logged(replace(truth, disturbance=3e-3)))
    assert (len(summary["model"]["A"]), logs.response_holds(summary, truth)) == (1, True)
    assert max(np.ravel(summary["step_response"]["bounds"])) < 0.15


@pytest.mark.parametrize("flaw", [{"curve": (0.1, -0.1), "drag": 0.07}, {"dead_band": 0.06}])
def test_a_load_that_absorbs_a_bend_does_not_hide_it(flaw):
    """With fewer inputs than states and quiet sensors, the fit takes the bend for a load."""
    A, B = np.array([[0.95, 0.1], [-0.1, 0.95]]), np.array([[0.1], [0.06]])
    truth = Truth(A, B, 2, np.zeros(1), sensor=3e-4, disturbance=1e-4, **flaw)
    summary, _ = logs.learn(plain_keys(2, 1), *logged(truth, 800))
    assert (logs.response_holds(summary, truth), logs.model_holds(summary, truth)) == (True, True)
    assert logs.gain_holds(summary, truth, plain_keys(2, 1))
    assert (np.array(summary["model_uncertainty"]["B"]) < 0.5 * B).all()


def test_friction_does_not_pass_for_an_unmeasured_state():
    truth = replace(MOTOR, A=0.95 * np.eye(1), sensor=3e-4, disturbance=1e-4, friction=0.025)
    summary, _ = logs.learn(KEYS, *logged(truth, 800, size=0.4))
    assert (len(summary["model"]["A"]), logs.model_holds(summary, truth)) == (1, True)


def test_commands_beside_their_own_result_are_shifted_behind_a_lag():
    truth = replace(MOTOR, B=0.05 * np.eye(1), kept=0.7, mean=0.85, sensor=4e-3)
    y, u = logged(truth, 600)
    summary, _ = logs.learn(KEYS, y[1:], u[:-1])
    assert "shifted one row up" in summary["notes"][0]
    assert logs.response_holds(summary, truth)


@pytest.mark.parametrize(("size", "is_believed"), [(0.04, False), (0.4, True)])
def test_gaps_do_not_lift_a_poor_model_to_a_proof(size, is_believed):
    truth = replace(MOTOR, A=0.95 * np.eye(1), B=0.1 * np.eye(1), sensor=1e-3, disturbance=6e-3)
    y, u = logged(truth, 1200, size=size)
    y[6::6] = np.nan
    summary, settings = logs.learn(KEYS, y, u)
    assert summary["model"]["simulation_fit"][0] > 0.5
    assert (bool(settings), "after each gap" not in summary["remark"]) == (is_believed,) * 2


@pytest.mark.parametrize("seed", [1, 10])
def test_a_drift_under_feedback_is_no_effect_of_a_dead_actuator(seed):
    """The reading wanders on its own, and the commands mirror it but for one small step."""
    rng = np.random.default_rng(seed)
    y = 0.02 * np.cumsum(rng.standard_normal((260, 1)), axis=0)
    summary, _ = logs.learn(KEYS, y, np.repeat([[0.0], [0.05]], 130, axis=0) - y)
    assert "actuator" in summary["refusal"]


def test_a_fit_for_simulation_does_not_make_a_working_actuator_look_dead():
    """Here the best fit in simulation is far less likely than one without any input."""
    log = flawed("mildly nonlinear", 78)
    assert logs.learn(log.keys, log.y, log.u)[0]["refusal"] is None


def test_gaps_do_not_lift_a_slow_plant_that_disturbances_drive():
    slow = replace(MOTOR, A=0.98 * np.eye(1), B=0.05 * np.eye(1), sensor=5e-4, disturbance=3e-3)
    y, u = logged(slow, size=0.06)
    y[10::10] = np.nan
    summary, settings = logs.learn(KEYS, y, u)
    assert (settings, "after each gap" in summary["remark"]) == (None, True)


def test_pushes_count_in_a_long_log_with_gaps_and_a_lag():
    y, u = logged(replace(MOTOR, kept=0.75, mean=0.87, sensor=1e-3), 9600)
    pushes = np.zeros(len(y))
    pushes[15::30] = 0.05 * (-1) ** np.arange(320)
    y += lfilter([1], [1, -0.85], pushes)[:, None]
    y[100::100] = np.nan
    summary, settings = logs.learn(KEYS, y, u)
    assert (settings, "too many for pushes" in summary["remark"]) == (None, True)
    assert summary["samples_used"] > 5000

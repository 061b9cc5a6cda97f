import numpy as np
import pytest
from scipy import linalg

from benchmarks.plants import contraction_of
from benchmarks.recordings import recorded, write_bag
from cadp_ros import Controller
from cadp_ros.config.scenario import find, shipped_folder
from cadp_ros.config.settings import Settings


def uncertified(case, keys=None):
    return {k: v for k, v in case.keys.items() if not k.startswith("initial")} | (keys or {})


def assert_valid(path, case):
    c = Controller.from_file(path).certificate
    assert contraction_of(case.A + case.B @ c.gain, c.P) <= c.contraction < 1
    return c


def test_it_reports_the_gain_the_saving_and_a_verified_certificate(replay, plant, rows, tmp_path):
    status, summary, _ = replay(write_bag(tmp_path / "bag", rows), keys=uncertified(plant))
    assert (status, summary["gaps"], summary["certificate"]) == (0, 1, "verified")
    assert plant.gain_error(np.array(summary["gain"])) < 1e-8
    assert plant.gain_error(assert_valid(tmp_path / "out/learned.yaml", plant).gain) < 1e-8
    assert min(summary["fit"].values()) > 0.999999
    assert max(summary["smallest_noise"]["disturbance"]) < 1e-12

    spread = np.cov(np.array([x for _, x, _ in rows]).T)
    old, new = (
        np.trace(
            spread
            @ linalg.solve_discrete_lyapunov((plant.A + plant.B @ K).T, plant.Q + K.T @ plant.R @ K)
        )
        for K in (plant.K0, plant.optimum)
    )
    assert summary["predicted_saving"] == pytest.approx(1 - new / old, abs=0.03)
    assert (tmp_path / "out/report.png").read_bytes().startswith(b"\x89PNG")


def test_each_broken_limit_is_listed(replay, plant, rows, tmp_path):
    keys = {
        "limits.state_max": [1, 0.03, 1, 1, 1],
        "limits.state_min": -1,
        "limits.C": [0, 0, 1, 1, 0],
        "limits.h": 0.09,
    }
    status, summary, _ = replay(write_bag(tmp_path / "bag", rows), keys=uncertified(plant, keys))
    X = np.array([x for _, x, _ in rows])
    assert status == 1
    assert {entry["limit"]: entry["count"] for entry in summary["limits_broken"]} == {
        "limits.state_max of x2": (X[:, 1] > 0.03).sum(),
        "row 1 of limits.h": (X[:, 2] + X[:, 3] > 0.09).sum(),
    }


def test_undeclared_noise_is_measured_and_written(replay, case, tmp_path):
    bag = write_bag(tmp_path / "bag", recorded(case, 1000, dither=0.15, noise=0.002))
    status, summary, _ = replay(bag, keys=uncertified(case))
    assert (status, summary["declared_noise_fits"], summary["certificate"]) == (
        0,
        False,
        "verified",
    )
    assert np.allclose(summary["smallest_noise"]["measurement"], 0.002, rtol=0.2)
    learned = Settings.from_file(tmp_path / "out/learned.yaml").values
    assert ((learned["noise.measurement"] >= 0.002) & (learned["noise.measurement"] < 0.005)).all()
    assert learned["safety.region"] == "model"

    status, summary, _ = replay(bag, keys=uncertified(case, {"noise.measurement": 0.005}))
    assert (status, summary["declared_noise_fits"]) == (0, True)
    assert case.excess_cost(assert_valid(tmp_path / "out/learned.yaml", case).gain) < 1e-3
    learned = Settings.from_file(tmp_path / "out/learned.yaml").values
    assert learned["noise.measurement"].tolist() == [0.005, 0.005]


def test_a_file_that_asks_for_an_ellipsoid_gets_one(replay, case, tmp_path):
    bag = write_bag(tmp_path / "bag", recorded(case, 500, dither=0.15, noise=0.001))
    keys = {"safety.region": "ellipsoid", "design.contraction": 0.9}
    assert replay(bag, keys=uncertified(case, keys))[1]["certificate"] == "verified"
    assert case.excess_cost(assert_valid(tmp_path / "out/learned.yaml", case).gain) < 1e-3
    assert Settings.from_file(tmp_path / "out/learned.yaml").problem.plants is None


def test_the_users_certificate_stays_where_the_data_give_none_and_do_not_deny_it(
    replay, case, tmp_path
):
    bag = write_bag(tmp_path / "bag", recorded(case, 500, dither=0.15, noise=0.001))
    keys = case.keys | {"noise.disturbance": 0.5}
    status, summary, _ = replay(bag, keys=keys)
    assert (status, summary["certificate"]) == (0, "own")
    assert np.allclose(assert_valid(tmp_path / "out/learned.yaml", case).gain, case.K0)
    assert (
        "also contradict initial" in replay(bag, keys=keys | {"initial.K": (-case.K0).tolist()})[2]
    )


def test_design_takes_a_log_in_place_of_a_model(cadp, write, case, tmp_path):
    bag = write_bag(tmp_path / "bag", recorded(case, 500, dither=0.15, noise=0.001))
    keys = {
        "noise.measurement": 0.001,
        "model.B": (1.1 * case.B).tolist(),
        "model.B_tolerance": 0.2,
    }
    assert (
        cadp(
            "design", write(uncertified(case, keys)), "--log", bag, "--out", tmp_path / "new.yaml"
        )[0]
        == 0
    )
    assert assert_valid(tmp_path / "new.yaml", case).extent.min() > 0.5


@pytest.mark.parametrize(("start", "noise"), [(0.0, 0.0), (0.0, 0.001), (1e-4, 0.001)])
def test_without_excitation_there_is_a_refusal(replay, plant, tmp_path, start, noise):
    bag = write_bag(tmp_path / "bag", recorded(plant, 300, dither=0, start=start, noise=noise))
    status, summary, said = replay(bag, keys=uncertified(plant, {"noise.measurement": noise}))
    assert (status > 0, "excitation" in said) == (True, True)
    assert not (summary and summary["gain"])
    assert not (tmp_path / "out/learned.yaml").exists()


def test_a_wrong_B_is_refused(replay, plant, rows, tmp_path):
    status, _, said = replay(
        write_bag(tmp_path / "bag", rows), keys=plant.keys | {"model.B": (-plant.B).tolist()}
    )
    assert (status, "contradict model.B" in said) == (1, True)


def test_a_window_selects_one_of_two_plants(replay, plant, rows, tmp_path):
    later = [(time + 10, np.roll(x, 1), u) for time, x, u in rows]
    _, summary, _ = replay(write_bag(tmp_path / "bag", rows + later), "--start", 1, "--end", 3)
    assert summary["steps"] == 94
    assert plant.gain_error(np.array(summary["gain"])) < 1e-8


@pytest.mark.parametrize("period", [0.002, 0.025, 0.1])
def test_another_period_than_sample_time_is_named(replay, rows, tmp_path, period):
    stretched = [(100 + (time - 100) * period / 0.02, x, u) for time, x, u in rows]
    status, summary, said = replay(write_bag(tmp_path / "bag", stretched))
    assert status > 0
    assert "sample_time" in said or not summary["gain"]


def test_the_shipped_recording_teaches(cadp, case, tmp_path):
    assert (
        cadp(
            "replay",
            shipped_folder() / "2d_recording.mcap",
            "--config",
            find("2d"),
            "--out",
            tmp_path,
        )[0]
        == 0
    )
    assert case.gain_error(assert_valid(tmp_path / "learned.yaml", case).gain) < 1e-6


@pytest.mark.parametrize(
    "told",
    [{}, {"model.B": [0.0002, 0.08], "model.B_tolerance": 0.3, "noise.measurement": [0.01, 2.0]}],
)
def test_the_real_pendulum_gets_a_refusal_that_says_why(replay, shared, tmp_path, told):
    keys = {
        "sample_time": 0.005,
        "states": ["position", "velocity"],
        "inputs": ["torque"],
        "state.angles": ["position"],
        "operating_point.state": [np.pi, 0],
        "cost.Q": [10, 1],
        "cost.R": 1,
        "limits.state_min": [2.8, -8],
        "limits.state_max": [3.5, 8],
        "limits.input_max": 2,
    } | told
    status, summary, said = replay(shared / "logs/dfki_pendulum_swingup_lqr.csv", keys=keys)
    assert (status, summary["gain"], summary["refusal"] in said) == (1, None, True)
    assert not (tmp_path / "out/learned.yaml").exists()


def test_no_output_replaces_an_input(cadp, write, plant, rows, tmp_path):
    config = write(plant.keys, "learned.yaml")
    before = config.read_bytes()
    status, _, complaint = cadp(
        "replay", write_bag(tmp_path / "bag", rows), "--config", config, "--out", tmp_path
    )
    assert (status, "would replace" in complaint, config.read_bytes()) == (2, True, before)

"""The compiled export beside `Controller`, and on the true plant."""

import numpy as np
import pytest
from designs import KINDS, NONE, cart, fixed

from benchmarks.exported import Exported, run_export, written
from benchmarks.loop import drive
from benchmarks.plants import lqr
from cadp_ros import Controller
from cadp_ros.config import learned_state
from cadp_ros.config.settings import Settings
from cadp_ros.core.law.doubts import Doubt
from cadp_ros.offline.export.recording import rough_plant

A, B = np.array([[1, 0.05], [0, 1]]), np.array([[0.00125], [0.05]])


@pytest.fixture
def built(tmp_path):
    def built(settings):
        written(settings, tmp_path)
        return Exported(tmp_path, len(settings.inputs))

    return built


def names(bits):
    return tuple(doubt.name.lower() for doubt in Doubt if doubt.bit & bits)


@pytest.mark.parametrize("kind", KINDS)
def test_it_gives_the_commands_and_doubts_of_the_controller_also_beyond_the_guarantee(kind, built):
    settings, rng = fixed(kind), np.random.default_rng(1)
    regulator, exported, frame = settings.regulator(), built(settings), settings.frame
    controller, advance, seen = Controller(regulator), rough_plant(regulator), set()
    n, m, unit = len(frame.state), len(frame.input), regulator.scaling.state[: len(frame.state)]
    x, proposal, offset = frame.state, None, np.zeros(n)
    for k in range(420):
        if k % 60 == 20:
            reference = frame.state + unit * rng.uniform(-1.2, 1.2, n)
            controller.set_reference(reference)
            assert exported.set_reference(reference) == 0
        if k % 15 == 0:
            corner = np.where(rng.random(m) < 0.5, frame.input_min, frame.input_max)
            proposal = corner if rng.random() < 0.4 else None
        if k in (5, 330, 331, 380):  # the readings jump, and at last far beyond the limits
            offset = unit * frame.stays * rng.uniform(-1, 1, n) * (0.3 if k < 380 else 5)
        noise = settings.problem.measurement[:n] + 0.02 * unit * (240 < k < 300)
        y = x + offset + noise * rng.uniform(-1, 1, n)
        u = exported.step(y, proposal)
        assert u == pytest.approx(controller.step(y, proposal=proposal), rel=0, abs=1e-9)
        assert names(exported.doubts) == controller.status.doubts
        seen.add(controller.status.doubts)
        x = advance(u)
    assert () in seen
    assert {"beyond_bounds", "outside_region"} <= set().union(*seen)
    assert (controller.status.mode == "fallback") == (kind == "held")


@pytest.mark.parametrize("region", ["ellipsoid", "model"])
@pytest.mark.parametrize("seed", range(3))
def test_it_passes_the_hostile_campaign(seed, region):
    assert +run_export((seed, region)) == {"runs": 1}


@pytest.mark.parametrize("region", ["model", "ellipsoid"])
def test_it_cancels_a_load(region, built):
    exported, x = built(cart({"safety.region": region} | NONE)), np.zeros(2)
    exported.set_reference([0.2, 0.0])
    for _ in range(6000):
        x = A @ x + B @ (0.92 * exported.step(x) + 0.045)
        assert exported.doubts == 0
    assert x == pytest.approx([0.2, 0], abs=1e-3)


def test_what_is_not_finite_is_never_acted_on(built):
    exported, x = built(cart({"command.fallback": 0.125})), np.array([0.1, 0.0])
    assert exported.set_reference([0.5, 0.0]) == 0
    assert exported.set_reference([np.nan, 0.0]) == 1
    for k in range(300):
        is_lost = k in (0, 20, 21)
        u = exported.step([np.inf, np.nan] if is_lost else x, [np.nan] if k % 2 else None)
        assert (u[0] == 0.125, "no_states" in names(exported.doubts)) == (is_lost, is_lost)
        x = A @ x + B @ u
    assert exported.doubts == 0
    assert x == pytest.approx([0.5, 0], abs=1e-3)


def test_servos_hold_their_place_without_a_reading_and_never_leap(built):
    settings = fixed("servo")
    exported, frame, m = built(settings), settings.frame, len(settings.inputs)
    x, lost = frame.state + 0.2 * frame.stays, np.full(len(frame.state), np.nan)
    assert not exported.step(lost).any()  # as the caller left it
    for _ in range(2):
        assert exported.step(x) == pytest.approx(x[:m], abs=1e-3)
        assert exported.doubts == 0
        assert [*exported.step(lost), *exported.step(lost)] == pytest.approx([*x[:m], *x[:m]])
        assert exported.doubts & Doubt.NO_STATES.bit
        exported.init()


def test_a_wrong_reading_after_a_lost_one_neither_moves_a_servo_nor_ends_its_setpoint(built):
    settings = fixed("servo")
    exported, advance = built(settings), rough_plant(settings.regulator())
    x, goal, m = settings.frame.state, settings.frame.state + 0.3 * settings.frame.stays, 6
    exported.set_reference(goal)
    for k in range(200):
        u = exported.step(x + {3: np.nan, 4: 0.6}.get(k, 0))
        assert (exported.doubts != 0) == (k in (3, 4))
        assert abs(u - x[:m]).max() < 0.35
        x = advance(u)
    assert x == pytest.approx(goal, abs=1e-3)


def test_a_best_effort_never_returns_zero(built, tmp_path):
    exported, x = built(cart({"noise.measurement": 0.6}, best_effort=True)), np.zeros(2)
    for _ in range(100):
        x = A @ x + B @ exported.step(x)
        assert "best_effort" in names(exported.doubts)
    assert "No step of this controller returns 0" in (tmp_path / "README.md").read_text()


def test_a_small_budget_keeps_the_limits_and_still_arrives(built):
    exported, x = built(cart({"safety.search_budget": 20_000})), np.zeros(2)
    exported.set_reference([-0.8, 0.0])
    for k in range(500):
        x = A @ x + B @ (1.1 * exported.step(x, [2.0] if k < 150 else None) + 0.045)
        assert abs(x).max() <= 1
        assert exported.doubts == 0
    assert x == pytest.approx([-0.8, 0], abs=2e-3)


def test_learned_state_brings_the_optimal_gain_and_the_model(case, write, cadp, tmp_path):
    settings, state = Settings(case.keys), tmp_path / "state.json"
    drive(case, Controller(regulator := settings.regulator()), 100)
    learned_state.save(state, learned_state.capture(settings, regulator))
    keys = {key: np.asarray(value).tolist() for key, value in case.keys.items()}
    assert cadp("export", write(keys), "--learned", state, "--out", tmp_path / "c")[0] == 0
    exported, x = Exported(tmp_path / "c", 1), np.array([0.01, -0.02])
    K = lqr(case.A, case.B, settings.problem.Q, settings.problem.R)[0]
    assert exported.step(x) == pytest.approx(K @ x, rel=1e-6)
    exported.init()
    for _ in range(600):
        x = case.A @ x + case.B @ (exported.step(x) + 0.002)
    assert abs(x).max() < 1e-6

    content, out = learned_state.capture(settings, regulator), tmp_path / "other"
    for changes, stored, word in (
        ({"cost.R": [7.0]}, {}, "cost.R"),
        ({}, {"noisier": True}, "more noise"),
        ({}, {"gain": -content["learned"]["gain"]}, "stabilise"),
    ):
        learned_state.save(state, content | {"learned": content["learned"] | stored})
        status, _, error = cadp("export", write(keys | changes), "--learned", state, "--out", out)
        assert (status, word in error, out.exists()) == (2, True, False)

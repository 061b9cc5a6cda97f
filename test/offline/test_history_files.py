"""Parameter files with a history, a direct share or a fitted set, through the commands."""

import json

import numpy as np
import pytest
from hidden import MASS, THERMAL, Truth

from cadp_ros import Controller, InputError
from cadp_ros.config import learned_state
from cadp_ros.config.plan_keys import plant_keys
from cadp_ros.config.scenario import Scenario
from cadp_ros.config.settings import Settings
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.world import World

pytestmark = pytest.mark.usefixtures("unpainted")

LAG = {"model.input_lag": 0.1}


def fitted():
    """Return the keys of a file as `cadp replay` writes it: a set, and no rough model."""
    settings = THERMAL.settings()
    draft = revised(settings, {"design.A": None, "design.A_tolerance": None})
    keys = plant_keys(settings.problem.plants, draft.values) | {"safety.confidence": 0.99}
    return revised(draft, keys, draft=False).given


def test_a_file_is_designed_checked_and_simulated(cadp, write, tmp_path):
    A, _ = THERMAL.model()
    file = write(THERMAL.draft(), A=A.tolist(), references=[50.0, 47.0], steps=300)
    assert cadp("design", file, "--out", tmp_path / "designed.yaml")[0] == 0
    status, said, _ = cadp("check", tmp_path / "designed.yaml")
    assert status == 0
    for words in ("unmeasured states", "every start at rest", "setpoints reach"):
        assert words in said
    assert Controller.from_file(tmp_path / "designed.yaml").gain.shape == (2, 6)

    assert cadp("simulate", tmp_path / "designed.yaml", "--out", tmp_path / "out")[0] == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["violations"], summary["guaranteed"]) == (0, True)
    assert summary["gain_error"] < 0.05
    trace = np.genfromtxt(tmp_path / "out/trace.csv", delimiter=",", names=True)
    assert [trace[name][-50:].mean() for name in ("t1", "t2")] == pytest.approx([50, 47], abs=0.2)


def test_the_simulator_moves_as_the_state_space_plant_does():
    settings = THERMAL.settings()
    world = World(Scenario(settings, {"A": THERMAL.model()[0].tolist(), "noise.input": 0}))
    truth = Truth(THERMAL, settings)
    for u in np.random.default_rng(0).uniform(0, 100, (100, 2)):
        world.advance(u)
        truth.advance(u)
        assert world.plant.state == pytest.approx(truth.output)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"safety.region": None}, "safety.region: ellipsoid; set it to model"),
        ({"safety.region": "data"}, "safety.region: data; set it to model"),
        ({"design.dynamics": "robot.py", "design.A": None}, "do not work with design.dynamics"),
        ({"design.continuous": True}, "do not work with design.continuous"),
        ({"model.past_states": -1}, "model.past_states is -1"),
        ({"model.past_inputs": 1.5}, "model.past_inputs is 1.5"),
        ({"model.past_states": 10**12}, "model.past_states.*Reduce the model"),
        ({"design.A": [1.0]}, "design.A has 1 number; give 1 by 3"),
        ({"model.input_direct": 0.5}, "give model.input_lag"),
        (LAG | {"model.input_direct": 1.5}, "model.input_direct is 1.5"),
        ({"safety.confidence": 0}, "safety.confidence is 0"),
    ],
)
def test_a_bad_key_is_named(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        Settings(MASS.draft(changes), draft=True)


def test_another_history_of_the_same_size_needs_another_design():
    with pytest.raises(InputError, match="has changed since the design"):
        Settings(MASS.settings().given | {"model.past_states": 2, "model.past_inputs": 0})


def test_learned_state_comes_back_only_for_the_same_direct_share(tmp_path):
    settings, path = MASS.settings(LAG), tmp_path / "state.json"
    controller, world = (
        MASS.controller(LAG),
        World(Scenario(settings, {"A": MASS.model()[0].tolist()})),
    )
    for _ in range(100):
        world.advance(controller.step(world.measured))
    learned_state.save(path, learned_state.capture(settings, controller._regulator))
    restored = settings.regulator()
    learned_state.load(path, settings, restored)
    assert np.array_equal(restored.gain, controller.gain)
    other = Settings(settings.given | {"model.input_direct": 0})
    with pytest.raises(InputError, match=r"another model\.input_direct"):
        learned_state.load(path, other, other.regulator())


@pytest.mark.parametrize(
    ("simulator", "share"), [({}, 0.9), ({"input_lag": 0.05}, np.exp(-1)), ({"input_direct": 0}, 0)]
)
def test_the_simulator_follows_the_direct_share(simulator, share):
    A, B = MASS.model()
    settings = MASS.settings(LAG | {"model.input_direct": 0.9})
    world = World(Scenario(settings, {"A": A.tolist(), "noise.input": 0} | simulator))
    world.advance(np.ones(1))
    assert world.plant.state[0] == pytest.approx(share * B[0, 0])


def test_a_fitted_file_states_its_confidence_and_simulates_at_once(cadp, write, tmp_path):
    file = write(fitted())
    assert "fits the recording, at a confidence of 99 %" in cadp("check", file)[1]
    status, said, _ = cadp("simulate", file, "--steps", 50, "--out", tmp_path / "out")
    assert status == 0
    assert "50 steps, 0 with a limit broken" in said
    status, _, complaint = cadp("check", write(fitted() | {"sample_time": 1.0}))
    assert status == 2
    assert "run `cadp replay` or `cadp design --log` again" in complaint

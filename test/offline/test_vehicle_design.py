"""What `cadp design` asks of a vehicle that turns, and of its keys."""

import blimp
import numpy as np
import pytest

from benchmarks.fleet import FLEET
from benchmarks.vehicles import our_lap
from cadp_ros import Controller, InputError
from cadp_ros.config.settings import Settings
from cadp_ros.core.design.leaps import leap_margin
from cadp_ros.core.design.probing import Prober
from cadp_ros.core.plant.box import Box
from cadp_ros.core.plant.plant_set import PlantSet

TABLE = FLEET["air table"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pose.position": ["ahead"]}, "pose.position needs two states"),
        ({"pose.heading": ""}, "pose.heading is missing"),
        ({"pose.heading": "psi"}, "pose.heading has psi; use names from states"),
        ({"pose.heading": "aside"}, "both have aside"),
        ({"pose.world_vectors": ["surge"]}, "pose.world_vectors needs pairs"),
        ({"safety.region": "data"}, "set it to model"),
        ({"limits.state_max": [4.0, 3.0, 2.0, 1.0, 1.0]}, "is 1 for yaw, but pose.heading is free"),
        ({"limits.C": [0.0, 1.0, 0.0, 1.0, 0.0]}, "limits.C has an entry for yaw"),
    ],
)
def test_a_wrong_key_is_refused_with_its_cure(keys, words):
    with pytest.raises(InputError, match=words):
        Settings(blimp.KEYS | keys, draft=True)


@pytest.mark.parametrize(
    ("old", "new", "keys", "words"),
    [
        ("u[2] / p[1]]", "u[2] / p[1] + 0.01 * x[1]]", {}, ["where y is moved", "the next wz"]),
        ("c * u[0] - s * u[1],", "c * u[0] - s * u[1] + 0.02,", {}, ["where yaw", "Leave a wind"]),
        ("", "", {"pose.world_vectors": []}, ["where yaw is moved", "pose.world_vectors"]),
        ("sin(x[2])", "-sin(x[2])", {}, ["the heading grows from y toward x; swap"]),
    ],
)
def test_dynamics_without_the_symmetry_are_refused_by_the_state_that_breaks_it(
    cadp, tmp_path, old, new, keys, words
):
    kept = {key: value for key, value in (TABLE.keys | keys).items() if value != []}
    path = TABLE._replace(source=TABLE.source.replace(old, new), keys=kept).write(tmp_path)
    status, _, complaint = cadp("design", path, "--out", tmp_path / "out.yaml")
    assert status == 2
    assert all(word in " ".join(complaint.split()) for word in words), complaint
    assert not (tmp_path / "out.yaml").exists()


def test_a_matrix_in_which_the_place_matters_is_refused(cadp, write, tmp_path):
    A = np.eye(5)
    A[0, 4], A[4, 1] = 0.1, 0.01
    path = write(blimp.KEYS | {"design.A": A.ravel().tolist()})
    status, _, complaint = cadp("design", path, "--out", tmp_path / "out.yaml")
    assert status == 2
    assert "design.A makes surge depend on aside" in complaint


def test_a_continuous_matrix_covers_the_arc_within_a_sample(cadp, write, tmp_path):
    base = FLEET["kinematic base"].keys
    keys = {key: value for key, value in base.items() if not key.startswith("design.")}
    keys |= {"sample_time": 0.1, "noise.measurement": 0.0005, "design.continuous": True}
    path = write(keys | {"design.A": [0.0] * 9, "model.B": np.eye(3).ravel().tolist()})
    assert cadp("design", path, "--out", tmp_path / "designed.yaml")[0] == 0
    controller, place, heading = Controller.from_file(tmp_path / "designed.yaml"), 0j, 0.0
    for _ in range(150):
        wanted = np.exp(-1j * heading)
        state = [place.real, place.imag, heading]
        ahead, left, turn = 0.1 * controller.step(state, proposal=[wanted.real, wanted.imag, 1.5])
        chord = np.exp(1j * (heading + turn / 2)) * np.sinc(turn / 2 / np.pi)
        place, heading = place + (ahead + 1j * left) * chord, heading + turn
        assert controller.status.guaranteed
        assert place.real <= 3
    assert place.real > 2.7
    assert heading > 2 * np.pi


def test_the_margin_covers_a_reversal_that_the_drag_helps():
    def step(z, _):
        return z[:1] + 2 * z[1:] - 0.3 * z[:1] * abs(z[:1])

    exact = PlantSet.from_tolerances(np.eye(1), np.zeros((1, 1)), np.full((1, 1), 2.0), 0)
    margin = leap_margin(Prober(step, 0, lambda: None), Box(-np.ones(2), np.ones(2)), exact)
    assert margin == pytest.approx([0.3])


def test_a_base_is_designed_from_its_dynamics_and_laps_its_room(cadp, tmp_path):
    path = FLEET["kinematic base"].write(tmp_path)
    status, said, _ = cadp("design", path, "--out", designed := tmp_path / "designed.yaml")
    assert status == 0
    assert "holds at any yaw" in said
    lap = our_lap(designed, seed=0)
    assert lap["broken"] == lap["unguaranteed"] == 0
    assert max(lap["miss"], lap["heading"]) < 0.05

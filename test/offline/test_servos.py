import csv
import json

import numpy as np
import pytest

from benchmarks.servos import DESK, TrueArm, rough_keys, trial
from cadp_ros import Controller
from cadp_ros.config.declaration import plain
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.config.settings import Settings
from cadp_ros.core.plant.servos import Servos
from cadp_ros.errors import InputError, NoCertificateError
from cadp_ros.offline.design import main
from cadp_ros.offline.logs.columns import matches, wanted_columns
from cadp_ros.offline.logs.events import Selection
from cadp_ros.offline.simulation import simulate

pytestmark = pytest.mark.usefixtures("unpainted")

# No masses and no efforts. The right finger moves twice as far as the left one.
GRIPPER = """<robot name="gripper">
  <link name="base"/> <link name="palm"/> <link name="left"/> <link name="right"/>
  <joint name="roll" type="continuous">
    <parent link="base"/> <child link="palm"/> <limit velocity="3"/>
  </joint>
  <joint name="finger" type="prismatic">
    <parent link="palm"/> <child link="left"/> <limit lower="0" upper="0.04" velocity="0.2"/>
  </joint>
  <joint name="other" type="prismatic">
    <parent link="palm"/> <child link="right"/> <mimic joint="finger" multiplier="-2"/>
    <limit lower="-0.06" upper="0" velocity="0.2"/>
  </joint>
</robot>"""
FAR = np.array([-5.0, 0.028])  # from the middle of its range


@pytest.fixture
def rough(write, tmp_path):
    def rough(changes=None, **simulator):
        (tmp_path / "gripper.urdf").write_text(GRIPPER)
        keys = {
            "sample_time": 0.02,
            "design.urdf": "gripper.urdf",
            "design.command": "position",
            "design.response_time": [0.08, 0.04],
            "design.parameter_tolerance": [0.2, 0.3],
            "noise.measurement": [5e-4, 1e-5, 0.02, 5e-4],
        } | (changes or {})
        return write({k: v for k, v in keys.items() if v is not None}, **simulator)

    return rough


@pytest.fixture
def design(cadp, tmp_path):
    def design(path):
        status, said, complaint = cadp("design", path, "--out", tmp_path / "designed.yaml")
        assert status == 0, complaint
        assert "proved:" in said and "only s" not in said
        return tmp_path / "designed.yaml"

    return design


@pytest.mark.parametrize("takes_positions", [True, False])
def test_the_set_holds_each_servo_within_the_tolerance_anywhere(takes_positions):
    rng, tolerance = np.random.default_rng(0), np.array([0.1, 0.6, 0.0])
    times, order = np.array([0.005, 0.05, 0.5]), rng.permutation(6)
    plants = Servos(takes_positions, times, order, 0.02).plants(tolerance)
    for shares in [-np.ones(3), np.ones(3), *rng.uniform(-1, 1, (50, 3))]:
        true = Servos(takes_positions, times * (1 + shares * tolerance), order, 0.02)
        z = rng.uniform(-10, 10, (9, 20))
        error = (np.hstack(true.linear) - np.hstack([plants.A, plants.B])) @ z
        a = np.linalg.lstsq(plants.G, error, rcond=None)[0]
        assert plants.G @ a == pytest.approx(error, abs=1e-9)
        assert (np.abs(a) <= plants.T @ np.abs(plants.M @ z) + 1e-12).all()


@pytest.mark.parametrize("changes", [{}, {"model.input_delay": 2}, {"design.command": "velocity"}])
def test_six_joints_keep_their_limits_use_their_range_and_come_to_rest(write, design, changes):
    path = design(write(rough_keys(DESK, "position") | changes)) if changes else find("servo")
    run = trial(path, seed=1)
    assert run["guaranteed"] and run["broken"] == 0
    assert run["range"] > 0.95 and run["speeds"].min() > 0.5
    assert run["error"] < 1e-3


def test_a_quick_servo_keeps_its_speed_between_samples_and_its_range_from_any_pose(rough, design):
    keys = {"design.response_time": 0.014, "operating_point.state": [0.0, 0.001]}
    run = trial(design(rough(keys | {"limits.state_max": [2.0, 0.03]})), seed=0)
    assert run["guaranteed"] and run["broken"] == 0 and run["range"] > 0.9


def test_the_urdf_gives_the_defaults(rough):
    def draft(changes):
        return Settings.from_file(rough(changes), draft=True)

    arm = draft({})
    assert arm.inputs == ["roll/position", "finger/position"] == arm.states[:2]
    assert arm.frame.state == pytest.approx([0, 0.015, 0, 0])
    assert arm.frame.state_max == pytest.approx([2 * np.pi, 0.03, 3, 0.1])
    assert arm.frame.input_min == pytest.approx([-2 * np.pi, 0])
    assert draft({"limits.input_max": [1.0, 0.02]}).frame.input_min == pytest.approx([-1, 0])
    assert draft({"command.fallback": [0.0, 0.01]}).frame.held == ()

    arm = draft({"design.command": "velocity"})
    assert arm.inputs == ["roll/velocity", "finger/velocity"]
    assert arm.frame.state_max[0] == np.inf and arm.frame.input_max == pytest.approx([3, 0.1])
    assert arm.frame.held == () and not arm.frame.fallback.any()


@pytest.mark.parametrize(
    "actuator",
    [{"model.input_delay": 2}, {"limits.input_rate": [0.05, 1e-3]}],
)
def test_an_arm_that_starts_far_from_the_operating_point_stays_there(rough, design, actuator):
    start = [*FAR.tolist(), 0.0, 0.0]
    path = design(rough(actuator, initial_state=start, references=start, steps=60))
    assert Controller.from_file(path).is_safe(start)
    run = simulate(Scenario.from_file(path, {}, {}))
    assert run.status["guaranteed"] and run.violations == 0
    for places in (run.parts.states[:, :2], run.parts.commands):
        assert (np.abs(places - FAR) < [1e-3, 2e-5]).all()


def test_the_first_change_of_a_command_counts_from_the_first_reading(rough, design):
    task = {"references": [5.0, 0.025, 0.0, 0.0], "steps": 5}
    path = design(rough({"limits.input_rate": [0.01, 1e-4]}, **task))
    assert not any(simulate(Scenario.from_file(path, {}, {"seed": k})).violations for k in range(3))


def test_after_a_fallback_it_goes_on_from_wherever_the_arm_was_put(rough, design):
    settings = Settings.from_file(design(rough({"model.input_delay": 1})))
    regulator = settings.regulator()
    assert not regulator.has_fallback
    for place in (FAR, np.array([4.0, 0.005])):
        regulator.set_reference([*place, 0, 0])
        assert regulator.step([*place, 0, 0]) == pytest.approx(place, abs=1e-6)
        assert regulator.has_fallback and regulator.fallback == pytest.approx(place)
        regulator.interrupt(regulator.fallback, samples=regulator.settling)
        assert not regulator.has_fallback


@pytest.mark.parametrize(("finger", "delay"), [(0.0, 0), (-0.002, 1)])
def test_a_joint_at_its_limit_leaves_the_others_where_they_are(rough, design, finger, delay):
    path = design(rough({"model.input_delay": delay}))
    controller = Controller.from_file(path)
    arm = TrueArm(Settings.from_file(path), seed=0, start=np.array([FAR[0], finger]))
    controller.set_reference([FAR[0], 0, 0, 0])
    for _ in range(100):
        arm.advance(controller.step(arm.measure()))
    assert np.array(arm.visited)[:, 0] == pytest.approx(FAR[0], abs=5e-3)
    assert 0 < arm.x[1] < 0.02 * 0.03  # of its range
    assert controller.status.guaranteed and controller.status.reference_limited


def test_the_states_may_come_in_any_order(rough, design):
    states = ["finger/velocity", "roll/position", "finger/position", "roll/velocity"]
    keys = {"states": states, "inputs": ["roll/position", "finger/position"]}
    path = design(rough(keys | {"noise.measurement": 0.0}))
    regulator, order = Settings.from_file(path).regulator(), [3, 0, 1, 2]
    arm = TrueArm(Settings.from_file(rough({"noise.measurement": 0.0}), draft=True), seed=0)
    regulator.set_reference([0, 1, 0.02, 0])
    for _ in range(150):
        arm.advance(regulator.step(arm.x[order]))
    assert regulator.status.guaranteed and arm.broken == 0
    assert arm.x[:2] == pytest.approx([1, 0.02], abs=1e-3) == regulator.fallback


def test_the_designed_file_needs_no_urdf_and_notices_a_new_response_time(rough, design, tmp_path):
    path = design(rough())
    (tmp_path / "gripper.urdf").unlink()
    settings = Settings.from_file(path)
    dumped = {key: plain(value) for key, value in settings.values.items()}
    again = Settings({key: value for key, value in dumped.items() if value not in (None, [], "")})
    assert settings.frame.held == again.frame.held == (0, 1)
    with pytest.raises(ValueError, match="run `cadp design` again"):
        Settings.from_file(path, **{"design.response_time": 0.1})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"design.response_time": None}, "design.response_time is missing"),
        ({"design.response_time": 0.0}, "must be above 0"),
        ({"design.response_time": 60.0}, "give it in seconds"),
        ({"design.response_time": [0.1] * 3}, "one for each of roll, finger"),
        ({"design.parameter_tolerance": [0.1] * 3}, "one for each of roll, finger"),
        ({"design.command": None}, "set design.command"),
        ({"design.command": "torque"}, "effort, velocity"),
        ({"design.urdf": None}, "give design.urdf"),
        ({"design.rotor_inertia": 0.1}, "design.rotor_inertia has no effect"),
        ({"safety.region": "ellipsoid"}, "safety.region: ellipsoid"),
        ({"inputs": ["roll/effort", "finger/effort"]}, "JOINT/position, or change design.command"),
        ({"design.joints": ["other"]}, "choose from roll, finger"),
        ({"limits.state_max": [np.inf, 0.03]}, "give limits.input_max"),
        ({"operating_point.state": [0.0, 0.0]}, "no room around operating_point.state"),
        ({"operating_point.state": [0.0, 0.01, 1.0, 0.0]}, "give the positions alone"),
    ],
)
def test_a_bad_key_is_named_with_its_cure(rough, cadp, tmp_path, changes, words):
    status, _, complaint = cadp("design", rough(changes), "--out", tmp_path / "designed.yaml")
    assert status == 2 and words in complaint


def test_the_true_response_times_are_the_simulators_parameters(rough, cadp, tmp_path):
    path = rough(parameters=0.02, references=[5.0, 0.02, 0.0, 0.0], steps=40)
    assert cadp("simulate", path, "--out", tmp_path / "out")[0] == 1
    assert not json.loads((tmp_path / "out/summary.json").read_text())["guaranteed"]
    with (tmp_path / "out/trace.csv").open() as stream:
        first = next(csv.DictReader(stream))
    assert float(first["roll/position"]) == 0 < float(first["roll/position_command"])


@pytest.mark.parametrize(
    ("key", "value"), [("design.parameter_tolerance", 0.8), ("design.response_time", 0.003)]
)
def test_a_refusal_names_the_number_that_is_in_the_way(rough, key, value):
    with pytest.raises(NoCertificateError, match=key):
        main.design(Settings.from_file(rough({key: value}), draft=True))


def test_a_log_tells_a_servos_command_from_its_reading(rough):
    settings = Settings.from_file(rough(), draft=True)
    for header in (
        [*settings.states, *settings.input_labels],
        [f"joint_states/{name}" for name in settings.states] + ["command/data/0", "command/data/1"],
    ):
        wanted = wanted_columns(settings, Selection(["joint_states"], ["command"]))
        assert [matches(header, column) for column in wanted] == [[k] for k in range(6)]
    assert not matches(settings.states, wanted[-1])


@pytest.mark.parametrize("delay", [0, 2])
def test_it_holds_follows_a_stream_and_stays_after_a_reset(rough, design, delay):
    settings = Settings.from_file(
        design(rough({"reference.start": "hold", "model.input_delay": delay}))
    )
    controller, arm = Controller(settings.regulator()), TrueArm(settings, seed=0, start=FAR)

    def run(steps, speed=0.0):
        start = arm.x[0]
        for _ in range(steps):
            arm.advance(controller.step(y := arm.measure()))
            if speed:
                controller.set_trajectory([0.02], [[y[0] + 0.02 * speed, FAR[1], speed, 0]])
        return arm.x[0] - start

    assert run(50) == pytest.approx(0, abs=5e-3)
    assert run(150, speed=0.5) == pytest.approx(1.5, rel=0.15)
    assert abs(run(50)) < 0.02 and controller.status.guaranteed
    # One wrong reading changes nothing, and a jump that lasts drops the setpoint.
    controller.set_reference([-3.0, FAR[1], 0, 0])
    run(150)
    assert controller.step([2.0, 0.01, 0, 0]) == pytest.approx([-3, FAR[1]], abs=5e-3)
    assert run(50) == pytest.approx(0, abs=5e-3)
    arm = TrueArm(settings, seed=0, start=np.array([2.0, 0.01]))
    controller.step(arm.measure())
    run(100)
    assert np.array(arm.visited)[:, 0] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("stuck_at", [0.02, -0.001])
def test_a_stalled_joint_moves_no_other_and_does_not_leap_when_it_comes_free(
    rough, design, stuck_at
):
    settings = Settings.from_file(design(rough()))
    controller = Controller(settings.regulator())
    arm = TrueArm(settings, seed=0, start=np.array([FAR[0], stuck_at]))
    controller.set_reference([FAR[0], 0.005, 0, 0])
    for _ in range(600):
        arm.x[[1, 3]] = stuck_at, 0
        arm.advance(controller.step(arm.measure()))
    for _ in range(200):
        arm.advance(controller.step(arm.measure()))
    visited = np.array(arm.visited)
    assert visited[:, 0] == pytest.approx(FAR[0], abs=0.01)
    assert np.abs(visited[:, 3]).max() <= settings.frame.state_max[3]
    assert arm.x[1] == pytest.approx(0.005, abs=1e-3)


@pytest.mark.parametrize("narrower", ["limits.state_max", "limits.input_max"])
def test_a_joint_that_starts_beyond_a_limit_comes_back_slowly_and_alone(rough, design, narrower):
    settings = Settings.from_file(design(rough({narrower: [6.0, 0.02], "reference.start": "hold"})))
    controller, arm = Controller(settings.regulator()), TrueArm(settings, seed=0, start=FAR)
    for _ in range(100):
        arm.advance(controller.step(arm.measure()))
    visited = np.array(arm.visited)
    assert visited[:, 0] == pytest.approx(FAR[0], abs=5e-3)
    assert np.abs(visited[:, 3]).max() <= settings.frame.state_max[3]
    assert 0.019 < arm.x[1] < 0.02 and controller.status.guaranteed


@pytest.mark.parametrize("key", [{"model.input_lag": 0.03}, {"state.angles": ["roll/position"]}])
def test_what_the_proof_for_servos_leaves_out_is_refused(rough, key):
    with pytest.raises(InputError, match=next(iter(key))):
        Settings.from_file(rough(key), draft=True)


def test_a_quick_velocity_servo_keeps_its_position_limit_between_samples(rough, design):
    keys = {"design.command": "velocity", "design.response_time": 0.02, "sample_time": 0.05}
    settings = Settings.from_file(design(rough(keys | {"noise.measurement": 0.0})))
    controller, arm = Controller(settings.regulator()), TrueArm(settings, seed=0)
    for step in range(200):
        proposal = settings.frame.input_max * (1 if step % 40 < 30 else -1)
        arm.advance(controller.step(arm.measure(), proposal=proposal))
    assert 0.027 < np.array(arm.visited)[:, 1].max() <= settings.frame.state_max[1]

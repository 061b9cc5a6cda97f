"""From the log of a vehicle that goes round to a controller for every heading."""

from dataclasses import dataclass
from math import inf, pi

import numpy as np
import pytest

from cadp_ros import Controller
from cadp_ros.config.settings import Settings
from cadp_ros.core.identification.recording.identify import identify
from cadp_ros.core.identification.recording.record import Record
from cadp_ros.core.identification.recording.turning import Turning
from cadp_ros.core.plant.pose import Pose
from cadp_ros.offline.logs.writing import mcap_writer
from cadp_ros.signals.blanks import blank
from cadp_ros.signals.standard import standard_types

PERIOD, KEPT, THRUST = 0.1, np.array([0.9, 0.8]), np.array([0.2, 0.15])
LIMITS = np.array([2.0, 1.5, inf, 0.8, 0.8])
KEYS = {
    "states": ["x", "y", "yaw", "vx", "vy"],
    "inputs": ["ahead", "left", "turn"],
    "pose": {"position": ["x", "y"], "heading": "yaw"},
    "limits": {"state_max": LIMITS.tolist(), "input_max": 1.0},
    "cost": {"Q": [4.0, 4.0, 2.0, 1.0, 1.0], "R": [1.0, 1.0, 1.0]},
}
IN_WORLD = KEYS | {"pose": KEYS["pose"] | {"world_vectors": ["vx", "vy"]}}
A = np.eye(5)
A[:2, 3:], A[3:, 3:] = PERIOD * np.eye(2), np.diag(KEPT)
B = np.zeros((5, 3))
B[2, 2], B[3:, :2] = PERIOD, np.diag(THRUST)


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def wrapped(angle):
    return np.angle(np.exp(1j * angle))


@dataclass(frozen=True)
class Boat:
    """Its drag and thrust differ along and across it, so no linear model holds in the world."""

    in_world: bool  # its speeds
    wind: tuple[float, float] = (0.0, 0.0)  # in the world, on the speeds in each step
    sensor: float = 0.0

    def step(self, x, u):
        R = rotation(x[2])
        axes = R if self.in_world else np.eye(2)
        speed = axes.T @ x[3:]
        after = KEPT * speed + THRUST * u[:2] + R.T @ self.wind
        return np.r_[x[:2] + PERIOD * R @ speed, x[2] + PERIOD * u[2], axes @ after]

    def measure(self, x, rng):
        y = x + self.sensor * rng.uniform(-1, 1, 5)
        y[2] = wrapped(y[2])
        return y

    def log(self, count=200, turning=0.7, reach=1.0):
        """Return the readings and commands of a tour around a circle of that `reach`."""
        rng, x, rows = np.random.default_rng(0), np.zeros(5), []
        for k in range(count):
            y, goal = self.measure(x, rng), reach * rotation(-0.03 * k)[0]
            pull = np.clip(0.2 * rotation(y[2]).T @ (goal - y[:2]), -0.2, 0.2)
            u = np.append(pull, turning) + rng.uniform(-1, 1, 3) * [0.6, 0.6, 0.3]
            rows.append(np.r_[y, u])
            x = self.step(x, u)
        return np.hsplit(np.array(rows), [5])


@pytest.fixture
def csv(tmp_path):
    def csv(y, u):
        rows, names = np.c_[PERIOD * np.arange(len(y)), y, u], KEYS["states"] + KEYS["inputs"]
        header = ",".join(["time", *names])
        np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=header, comments="")
        return tmp_path / "log.csv"

    return csv


def fitted(boat, y, u, facing=0.0):
    pose = Pose((0, 1), 2, ((3, 4),) * boat.in_world)
    turning = Turning(pose, np.array([0, 0, facing, 0, 0])).facing(y)
    return next(
        identify(Record(turning.unwrapped(y), u, turning), 0 * y[:2], 0, 64, lambda: None)
    ), turning


def flies(boat, controller, speeds=0.8):
    """Ask for places far beyond the fence at all headings, and then for one within it."""
    rng, x, nearest = np.random.default_rng(1), np.zeros(5), 0.0
    for goal in ([9, 9, 2.0], [-9, 9, -2.2], [-9, -9, -0.3], [1, -1, 3.0]):
        controller.set_reference([*goal, 0, 0])
        for _ in range(150):
            x = boat.step(x, controller.step(boat.measure(x, rng)))
            nearest = max(nearest, (np.abs(x) / [*LIMITS[:3], speeds, speeds]).max())
            assert controller.status.guaranteed
    assert 0.7 < nearest <= 1
    assert [*x[:2], wrapped(x[2])] == pytest.approx(goal, abs=0.02)


@pytest.mark.parametrize("in_world", [False, True])
def test_every_heading_teaches_one_model_that_no_wind_bends(in_world):
    boat = Boat(in_world, wind=(0.02, -0.01))
    y, u = boat.log()
    y[60:64] = np.nan
    found, turning = fitted(boat, y, u)
    assert np.allclose(found.model.theta, np.c_[A, B, np.zeros(5)], atol=1e-8)
    assert (found.model.A[:, :3] == np.eye(5, 3)).all()
    assert not found.model.errors[..., :3].any()
    assert np.allclose((found.model.wind @ turning.sides)[3:], [[0.02, -0.01], [-0.01, -0.02]])
    assert (found.pushes, found.simulation.fit) == (0, pytest.approx(1))


def test_the_axes_are_those_of_the_operating_point():
    boat, axes = Boat(in_world=True), np.eye(5)
    axes[:2, :2] = axes[3:, 3:] = rotation(2.0)
    model = fitted(boat, *boat.log(), facing=2.0)[0].model
    assert np.allclose(model.theta[:, :-1], np.c_[axes @ A @ axes.T, axes @ B], atol=1e-8)


def test_a_noisy_log_in_a_wind_flies_the_true_vehicle(replay, csv, tmp_path):
    boat = Boat(in_world=True, wind=(0.006, -0.003), sensor=5e-4)
    y, u = boat.log(reach=2.5)
    status, summary, said = replay(csv(y, u), keys=IN_WORLD)
    assert (status, summary["certificate"]) == (1, "verified")

    # The fence is in the world's axes, and the samples beyond it teach the model too.
    counts = {
        f"limits.state_{end} of {name}": int((sign * y[:, k] > LIMITS[k]).sum())
        for k, name in enumerate(KEYS["states"])
        for end, sign in (("max", 1), ("min", -1))
    }
    broken = {entry["limit"]: entry["count"] for entry in summary["limits_broken"]}
    assert broken == {limit: count for limit, count in counts.items() if count}
    assert summary["samples_used"] == len(y) - 1

    for key, truth in (("A", A), ("B", B), ("offset", 0)):
        error = np.abs(np.array(summary["model"][key]) - truth)
        assert (error <= summary["model_uncertainty"][key]).all()
    assert summary["pose"]["wind_is_known"]
    assert summary["pose"]["wind_bound"][3:] == pytest.approx([0.007, 0.007], abs=3e-4)
    assert "a wind or a current, moves vx, vy by" in said
    assert (summary["predicted_saving"], summary["declared_noise_fits"]) == (None, False)
    flies(boat, Controller.from_file(tmp_path / "out/learned.yaml"))


def test_odometry_designs_a_file_whose_speeds_have_no_limits(design, write, csv, tmp_path):
    boat, store = Boat(in_world=False), standard_types()
    odometry, twist = blank("nav_msgs/msg/Odometry"), blank("geometry_msgs/msg/Twist")
    odometry.pose.covariance = odometry.twist.covariance = np.zeros(36)
    with mcap_writer(tmp_path / "bag") as writer:
        topics = [
            (writer.add_connection(topic, message.__msgtype__, typestore=store), message)
            for topic, message in (("/state", odometry), ("/command", twist))
        ]
        pose, speed = odometry.pose.pose, odometry.twist.twist.linear
        for k, (y, u) in enumerate(zip(*boat.log(), strict=True)):
            pose.position.x, pose.position.y, yaw, speed.x, speed.y = y
            pose.orientation.w, pose.orientation.z = np.cos(yaw / 2), np.sin(yaw / 2)
            twist.linear.x, twist.linear.y, twist.angular.z = u
            for late, (topic, message) in enumerate(topics):
                time = round((1 + PERIOD * k + 1e-3 * late) * 1e9)
                writer.write(topic, time, store.serialize_cdr(message, message.__msgtype__))
    fields = ["pose.pose.position.x", "pose.pose.position.y", "pose.pose.orientation.yaw"]
    keys = KEYS | {
        "limits": {"state_max": [2.0, 1.5, pi, inf, inf], "input_max": 1.0},
        "state.type": "Odometry",
        "state.fields": [*fields, "twist.twist.linear.x", "twist.twist.linear.y"],
        "command.type": "Twist",
        "command.fields": ["linear.x", "linear.y", "angular.z"],
    }
    status, _, complaint, designed = design(write(keys), "--log", tmp_path / "bag")
    assert (status, complaint) == (0, "")
    values = Settings.from_file(designed).values
    assert np.allclose(values["safety.A"], A)
    assert np.isfinite(values["safety.inner_limits"]).tolist() == [False] * 3 + [True] * 2
    flies(boat, Controller.from_file(designed), speeds=inf)

    # The file that it wrote serves again, here for a log that faces one way.
    again = designed.rename(tmp_path / "designed.yaml")
    status, said, _, designed = design(again, "--log", csv(*boat.log(60, turning=0.0)))
    assert (status, "bear model.B out" in said) == (0, True)
    assert "faces too few ways to tell a wind" in said
    assert np.allclose(Settings.from_file(designed).values["safety.A"], A)


@pytest.mark.parametrize(
    ("in_world", "pose", "cure"),
    [
        (True, {}, "vx and vy move x and y in the world's axes; name them in pose.world_vectors"),
        (False, {"world_vectors": ["vx", "vy"]}, "take them out of pose.world_vectors"),
        (False, {"position": ["y", "x"]}, "the heading grows from x toward y; swap"),
    ],
)
def test_wrong_axes_are_refused_with_their_cure(design, write, csv, in_world, pose, cure):
    log = csv(*Boat(in_world).log(100))
    status, _, complaint, _ = design(write(KEYS | {"pose": KEYS["pose"] | pose}), "--log", log)
    assert (status, cure in complaint) == (2, True)


def test_a_base_that_cannot_move_sideways_is_told_so(design, write, csv):
    boat, x, rows = Boat(in_world=False), np.zeros(5), []
    for u in np.random.default_rng(0).uniform(-0.5, 1, (60, 3)) * [0.5, 0, 1]:
        rows.append(np.r_[x, u])
        x = boat.step(x, u)
    keys = KEYS | {"inputs": ["ahead", "turn"], "cost": KEYS["cost"] | {"R": [1.0, 1.0]}}
    status, _, complaint, _ = design(write(keys), "--log", csv(*np.hsplit(np.array(rows), [5])))
    assert (status, "cannot move sideways" in complaint) == (1, True)

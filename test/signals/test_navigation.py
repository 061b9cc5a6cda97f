"""Goals and paths, in a closed loop with the true vehicle."""

import blimp
import numpy as np
import pytest
from blimp import FASTEST, SIDEWAYS, TURNING, T

from cadp_ros.config.guarding import make_guard
from cadp_ros.config.settings import Settings
from cadp_ros.controller import Controller
from cadp_ros.errors import InputError
from cadp_ros.signals.navigation import Navigator
from cadp_ros.signals.poses import Poses

IDENTITY, ZERO = "identity", "zero"


def poses(places, yaws=IDENTITY, z=0.0, frame="odom"):
    rows = np.zeros((len(places), 7))
    rows[:, :2], rows[:, 2], rows[:, 6] = np.reshape(places, (-1, 2)), z, yaws is IDENTITY
    if not isinstance(yaws, str):
        rows[:, 5], rows[:, 6] = np.sin(np.divide(yaws, 2)), np.cos(np.divide(yaws, 2))
    return Poses({frame}, rows)


def line(corners, spacing=0.002):
    corners = np.array(corners, float)
    along = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    wanted = np.linspace(0, along[-1], round(along[-1] / spacing) + 1)
    return np.column_stack([np.interp(wanted, along, column) for column in corners.T])


def gaps(points, others):
    """The way from each point to the nearest of the others."""
    return np.array([np.hypot(*(others[:, :2] - point[:2]).T).min() for point in points])


class Flight:
    def __init__(self, start=(0, 0, 1.5, 0), *, guarded=False):
        keys = {"reference.start": "hold", "learning.method": "none"}
        settings = Settings(blimp.designed().given | keys)
        self.regulator = settings.regulator()
        self.guard = make_guard(settings.values, self.regulator) if guarded else None
        self.controller = Controller(self.regulator)
        self.navigator = Navigator(settings, self.regulator, self.guard)
        self.x = np.array([*start, 0.0])
        self.fly(0.3)

    def fly(self, seconds):
        track = []
        for _ in range(round(seconds / T)):
            seen = self.x.copy()
            seen[3] = np.angle(np.exp(1j * seen[3]))
            self.navigator.command = (self.guard or self.controller).step(seen)
            self.x = blimp.advance(self.x, self.navigator.command)
            assert blimp.is_inside(self.x)
            track.append(self.x)
        return np.array(track)

    def send(self, path):
        """The vehicle goes on between the pieces of the work, as it does in the node."""
        return np.reshape([self.fly(T) for _ in self.navigator.follow(path, "odom")], (-1, 5))

    def follow(self, path):
        track = [self.send(path), self.fly(T)]
        while self.regulator.goals.is_following:
            track.append(self.fly(T))
        return np.vstack([*track, self.fly(1)])


def arrival(track):
    """The seconds until it stays where it ends."""
    return T * np.flatnonzero(np.abs(track - track[-1])[:, :4].max(axis=1) > 0.03)[-1]


def test_a_goal_in_the_plane_keeps_the_height_and_turns_the_short_way():
    flight = Flight((0, 0, 1.5, 3.0))
    for goal, end in (
        (poses([[1, -1]], [-3.0]), [1, -1, 1.5, 3.283]),
        (poses([[1, 0]], ZERO, z=0.7, frame=""), [1, 0, 0.7, 3.283]),
        (poses([[0, 0]], frame="/odom"), [0, 0, 0.7, 2 * np.pi]),
    ):
        flight.navigator.go_to(goal, "odom")
        assert np.allclose(flight.fly(8)[-1, :4], end, atol=0.02)


def test_a_goal_after_a_pilot_keeps_the_height_that_the_pilot_left():
    flight = Flight(guarded=True)
    flight.guard.propose(list(enumerate([0.0] * 4)))
    flight.fly(T)
    flight.navigator.go_to(poses([[0.5, 0]]), "odom")
    assert np.allclose(flight.fly(4)[-1, :3], [0.5, 0, 1.5], atol=0.02)


@pytest.mark.parametrize(("spacing", "yaws"), [(None, IDENTITY), (0.01, ZERO)])
def test_a_lap_keeps_to_its_lines_at_nearly_the_speed_limits(spacing, yaws):
    """The vehicle faces along the second axis, so the first is its slower one."""
    corners = [(0, 0), (0, 2), (0, 2), (-2, 2), (-2, 0), (0, 0)]
    track = Flight((0, 0, 1.5, np.pi / 2)).follow(
        poses(line(corners, spacing) if spacing else corners, yaws)
    )
    assert gaps(track, line(corners)).max() < 0.05
    assert gaps(corners, track).max() < 0.08
    assert np.allclose(track[:, 2:4], [1.5, np.pi / 2], atol=0.02)
    assert 1 < arrival(track) / (4 / FASTEST + 4 / SIDEWAYS) < 1.45


def test_headings_and_heights_that_a_path_gives_are_followed():
    angles = np.linspace(0, 2 * np.pi, 60)
    circle = np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    track = Flight().follow(poses(circle, angles, z=1.5 - angles / 10))
    passed = np.unwrap(np.arctan2(track[:, 0], 1 - track[:, 1]))
    assert np.allclose(np.hypot(track[:, 0], track[:, 1] - 1), 1, atol=0.04)
    assert np.allclose(track[:, 2:4], np.column_stack([1.5 - passed / 10, passed]), atol=0.08)
    assert passed[-1] == pytest.approx(2 * np.pi, abs=0.02)


def test_a_turn_on_the_spot_takes_the_time_of_its_limit():
    track = Flight().follow(poses(np.zeros((5, 2)), np.linspace(0, -2 * np.pi, 5)))
    assert np.allclose(track[-1], [0, 0, 1.5, -2 * np.pi, 0], atol=0.02)
    assert 1 < arrival(track) * TURNING / (2 * np.pi) < 1.45


@pytest.mark.parametrize(
    ("places", "yaws", "heading"),
    [
        ([(1, 1)], [1.0], 1.0),
        ([(0, 0), (0, 0)], IDENTITY, 0.5),
        ([(1, 1), (1, 0), (0, 0)], [0, 0, -1.0], -1.0),  # as NavFn sends it, ending at the start
        ([(-1, 0), (1, 0)], IDENTITY, 0.5),  # the vehicle happens to stand on it
    ],
)
def test_a_vehicle_at_rest_visits_every_pose(places, yaws, heading):
    track = Flight((0, 0, 1.5, 0.5)).follow(poses(places, yaws))
    assert gaps(places, track).max() < 0.08
    assert np.allclose(track[-1, :4], [*places[-1], 1.5, heading], atol=0.02)


@pytest.mark.parametrize("is_trimmed", [False, True])
def test_a_path_that_comes_again_each_second_costs_no_time(is_trimmed):
    """A planner starts from where the vehicle was a moment ago."""
    places = line([(0, 0), (2.5, 0), (2.5, -1)], 0.05)
    once, flight, track = Flight().follow(poses(places)), Flight(), np.zeros((4, 5))
    for _ in range(10):
        first = np.hypot(*(places - track[-4, :2]).T).argmin() * is_trimmed
        sent = flight.send(poses(places[first:]))
        track = np.vstack([track, sent, flight.fly(1 - T * len(sent))])
    assert np.allclose(track[-1], once[-1], atol=0.02)
    assert arrival(track[4:]) < 1.1 * arrival(once)
    assert gaps(track, line(places)).max() < 0.05


def test_bad_poses_change_nothing_and_an_empty_path_stops_the_vehicle():
    flight = Flight()
    flight.send(poses([(3, 0)]))
    for bad, words in (
        (poses([(0, 1)], frame="map"), "'map', but the state is in 'odom'"),
        (poses([(0, 1)])._replace(frames={"odom", "base_link"}), "'base_link'"),
        (poses([(np.nan, 1)]), "finite"),
        (poses([(0, 1)], [np.nan]), "finite"),
        (poses([(0, 1)], z=1e300), "finite"),
    ):
        with pytest.raises(InputError, match=words):
            flight.send(bad)
        with pytest.raises(InputError, match=words):
            flight.navigator.go_to(bad, "odom")
    there = flight.fly(2)[-1]
    assert there[4] > 0.7 * FASTEST
    flight.send(poses([], frame="map"))
    track = flight.fly(4)
    assert np.allclose(track[-1, 1:], [0, 1.5, 0, 0], atol=0.02)
    assert there[0] < track[-1, 0] < there[0] + 0.6


def test_a_path_through_the_fence_ends_before_it():
    flight = Flight((2, 1, 1.5, 0))
    track = flight.follow(poses([(2, 1), (6, 1)]))
    assert flight.regulator.status.trajectory == "cut short"
    assert 3.6 < track[-1, 0] < 4

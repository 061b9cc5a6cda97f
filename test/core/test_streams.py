"""Streams, replacements and a start at rest, judged on the true plant."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

from benchmarks import streams
from benchmarks.streams import Sender
from cadp_ros import Controller, InputError
from cadp_ros.config.guarding import make_guard
from cadp_ros.config.settings import Settings

T = 0.01
A, B = np.array([[1, T], [0, 1]]), np.array([T * T / 2, T])


@cache
def mass(is_stiff=True, noise=0.0):
    return streams.mass(*(([1000.0, 10.0], 0.01) if is_stiff else ([10.0, 1.0], 0.1)), noise)


class Slide:
    def __init__(self, place=0.0, **keys):
        self.settings = Settings(mass().settings.given | {"learning.method": "none"} | keys)
        self.regulator, self.x = self.settings.regulator(), np.array([place, 0.0])
        self.controller = Controller(self.regulator)
        self.step = self.controller.step

    def run(self, steps, each=lambda step: None):
        """Return the places."""
        places = []
        for step in range(steps):
            self.x = A @ self.x + B * self.step(self.x)
            places.append(self.x[0])
            each(step)
        return np.array(places)

    def send(self, times, places, start=0.0):
        states = np.column_stack([places, np.zeros(len(places))])
        given = np.tile([True, False], (len(places), 1))
        self.regulator.set_trajectory(times, states, given=given, start=start)


@pytest.mark.parametrize(
    ("sender", "is_stiff", "noise", "speed"),
    [
        (Sender("relative", 1, True), False, 1e-4, 0.5),
        (Sender("relative", 1, False), False, 1e-4, -0.5),
        (Sender("relative", 1, False, latency=1), True, 0.0, 0.5),
        (Sender("relative", 10, False), True, 0.0, 0.5),
        (Sender("absolute", 1, True), True, 0.0, 0.5),
        (Sender("absolute", 3, False), False, 1e-4, -0.5),
        (Sender("window", 1, True), True, 0.0, 0.5),
    ],
)
def test_a_stream_is_followed_at_its_speed_and_stops_with_it(sender, is_stiff, noise, speed):
    run = streams.follow(mass(is_stiff, noise), sender, speed, resting=3.0)
    assert 0.9 < run["speed"] < 1.05
    assert run["overshoot"] < 0.1 and run["miss"] < 0.01 and run["is guaranteed"]


def test_a_smooth_stream_of_places_is_not_taken_for_speeds():
    slide, wave = Slide(), 0.5 * (1 - np.cos(0.5 * T * np.arange(800)))
    places = slide.run(799, lambda step: slide.send([T], [wave[step + 1]]))
    assert np.abs(places - wave[:-1]).max() < 0.015
    assert np.abs(np.diff(places, 2)).max() < 2 * T * T  # no kick


def test_a_stream_into_a_limit_stops_there_and_can_leave_at_once():
    slide = Slide(2.0)
    places = slide.run(300, lambda _: slide.send([T], [slide.x[0] + T]))
    assert 2.8 < places[-1] <= places.max() <= 3
    assert slide.controller.status.reference_limited
    assert slide.run(100, lambda _: slide.send([T], [slide.x[0] - T]))[-1] < places[-1] - 0.6


@pytest.mark.parametrize("due", [0.1, 0.4])
def test_a_stated_velocity_counts_also_where_the_points_are_due_later(due):
    slide, send = Slide(), Controller.set_trajectory
    places = slide.run(200, lambda _: send(slide.controller, [due], [[slide.x[0] + 0.003, 0.3]]))
    assert places.min() > -1e-3 and places[-1] == pytest.approx(0.6, abs=0.06)
    assert slide.run(100).max() < places[-1] + 0.03


def test_short_paths_one_after_another_keep_their_shape():
    slide, times = Slide(), T * np.arange(1, 41)
    for _ in range(5):
        slide.send(times, 0.05 * np.sin(np.pi * times / times[-1]) ** 2)
        assert slide.run(40).max() == pytest.approx(0.05, abs=0.003)


def test_declared_noise_is_no_jump():
    slide = Slide(**{"reference.start": "hold", "noise.measurement": [0.08, 0.0]})
    slide.controller.set_reference([1.0, 0.0])
    for step in range(20):
        slide.controller.step([0.08 * (-1) ** step, 0.0])
    assert slide.regulator.goals.desired == pytest.approx([1, 0])


def test_a_stream_survives_a_copy_and_a_setpoint_ends_it():
    slide = Slide()
    slide.run(50, lambda step: slide.send([T], [0.005 * step]))
    assert deepcopy(slide.controller).step(slide.x) == slide.step(slide.x)
    slide.controller.set_reference([-1.0, 0.0])
    assert slide.run(200)[-1] == pytest.approx(-1, abs=1e-3)


def test_a_trajectory_runs_on_until_its_replacement_starts():
    slide, times = Slide(), T * np.arange(1, 401)
    slide.send(times, 0.5 * times)
    slide.run(50)
    slide.send([2.0], [0.0], start=1.5)
    places = slide.run(400)
    assert places[:150] == pytest.approx(0.5 * times[50:200], abs=0.01)
    assert np.abs(np.diff(places, 2)).max() < 5 * T * T  # it turns round without a jolt
    assert (places[-1], slide.controller.status.trajectory) == (pytest.approx(0, abs=1e-3), "done")


def test_a_stream_that_is_stamped_ahead_is_followed_that_much_later():
    slide = Slide()
    places = slide.run(200, lambda step: slide.send([T], [0.005 * step], start=0.2))
    assert np.abs(places[:20]).max() < 1e-9 and places[-1] == pytest.approx(0.89, abs=0.02)
    with pytest.raises(InputError, match="wait for their stamps"):
        slide.run(300, lambda step: slide.send([T], [0.0], start=60))


def test_with_hold_it_rests_where_it_starts_until_a_setpoint_comes():
    slide = Slide(1.5, **{"reference.start": "hold"})
    assert slide.run(100) == pytest.approx(1.5, abs=1e-3)
    slide.controller.set_reference([0.5, 0.0])
    assert slide.run(200)[-1] == pytest.approx(0.5, abs=1e-3)
    assert Slide(1.5).run(200)[-1] == pytest.approx(0, abs=1e-3)


def test_a_setpoint_before_the_first_state_counts():
    slide = Slide(1.5, **{"reference.start": "hold"})
    slide.controller.set_reference([0.5, 0.0])
    assert slide.run(200)[-1] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("event", ["jump", "fallback", "activation"])
@pytest.mark.parametrize("goal", ["setpoint", "trajectory", "later", "stream"])
def test_with_hold_nothing_from_before_is_resumed(event, goal):
    slide = Slide(0.5, **{"reference.start": "hold"})
    if goal == "setpoint":
        slide.controller.set_reference([1.0, 0.0])
    else:
        slide.send([3.0], [2.0], start=0.6 * (goal == "later"))
    slide.run(50, lambda step: goal == "stream" and slide.send([T], [0.5 + 0.005 * step]))
    if event == "fallback":
        slide.regulator.interrupt(np.zeros(1))
    elif event == "activation":
        slide.regulator.try_again()
    slide.x = np.array([-1.0, 0.0])
    assert slide.run(100) == pytest.approx(-1, abs=0.01)


def test_a_setpoint_that_comes_with_the_reset_counts():
    slide = Slide(1.5, **{"reference.start": "hold"})
    slide.run(10)
    slide.x = np.array([-1.0, 0.0])
    slide.controller.set_reference([-0.5, 0.0])
    assert slide.run(200)[-1] == pytest.approx(-0.5, abs=1e-3)


def test_a_push_is_no_jump():
    slide = Slide(**{"reference.start": "hold"})
    slide.controller.set_reference([1.0, 0.0])
    slide.run(200)
    slide.x[1] = 1.9
    assert slide.run(200)[-1] == pytest.approx(1, abs=1e-3)


def test_a_parked_guard_stays_where_it_is_when_the_odometry_is_reset():
    slide = Slide(2.0, guard=True)
    slide.step = make_guard(slide.settings.values, slide.regulator).step
    assert slide.run(50) == pytest.approx(2, abs=1e-3)
    slide.x = np.zeros(2)
    assert slide.run(100) == pytest.approx(0, abs=0.01)

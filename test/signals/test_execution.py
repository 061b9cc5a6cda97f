"""The verdicts of `FollowJointTrajectory`, on goals that have its fields and on a true plant."""

from functools import cache
from types import SimpleNamespace as Fields

import numpy as np
import pytest

from benchmarks import streams
from cadp_ros import Controller, InputError
from cadp_ros.config.settings import Settings
from cadp_ros.signals.execution import Code, Execution, refusal

T = 0.01
A, B = np.array([[1, T], [0, 1]]), np.array([T * T / 2, T])


def duration(seconds):
    return Fields(sec=int(seconds // 1), nanosec=round(seconds % 1 * 1e9))


def tolerance(position=0.0, velocity=0.0, name="slide"):
    return [Fields(name=name, position=position, velocity=velocity, acceleration=0.0)]


def goal(points=((2.0, 1.0),), names=("slide",), patience=0.0, **fields):
    points = [
        Fields(
            time_from_start=duration(time),
            positions=[place],
            velocities=[],
            accelerations=[],
            effort=[],
        )
        for time, place in points
    ]
    defaults = {
        "trajectory": Fields(joint_names=names, points=points),
        "multi_dof_trajectory": Fields(points=[]),
        "path_tolerance": [],
        "goal_tolerance": [],
        "goal_time_tolerance": duration(patience),
    }
    return Fields(**defaults | fields)


@cache
def keys():
    return streams.mass([1000.0, 10.0], 0.01, 0.0).settings.given | {"learning.method": "none"}


class Slide:
    def __init__(self, wall=np.inf):
        self.settings, self.x, self.wall, self.time = Settings(keys()), np.zeros(2), wall, 0.0
        self.regulator = self.settings.regulator()
        self.controller = Controller(self.regulator)
        self.run(None, 5)

    def begin(self, goal, start=0.0):
        self.time = 0.0
        return Execution(goal, self.settings, self.regulator, start)

    def run(self, execution, steps=800):
        for _ in range(steps):
            self.x = A @ self.x + B * self.controller.step(self.x)
            self.x = self.x if self.x[0] < self.wall else np.array([self.wall, 0.0])
            if execution and (verdict := execution.judge()):
                return verdict
            self.time += T
        return None


@pytest.mark.parametrize("start", [0.0, 1.0, -0.5])
def test_a_goal_succeeds_on_time_and_within_its_tolerances(start):
    slide = Slide()
    strict = {"goal_tolerance": tolerance(0.002, 0.02), "patience": 0.3}
    on_path = tolerance(0.02) if start >= 0 else []
    verdict = slide.run(slide.begin(goal(path_tolerance=on_path, **strict), start))
    assert verdict == (Code.SUCCESSFUL, "")
    assert 2 + start - T <= slide.time < 2.3 + start
    assert slide.x[0] == pytest.approx(1, abs=0.003)


def test_a_path_that_ends_where_it_began_is_not_done_at_once():
    slide = Slide()
    assert (
        slide.run(slide.begin(goal([(0.2, 2.0), (0.4, 0.0), (0.6, 0.0)]))).code == Code.SUCCESSFUL
    )
    assert slide.time > 2  # four metres, at two a second at most


def test_a_slowed_path_is_not_done_where_it_dwells_at_its_last_point():
    slide, points = Slide(), [(0.3, 1.5), (0.6, 0.0), (0.8, 0.0), (1.1, 1.5), (1.4, 0.0)]
    assert slide.run(slide.begin(goal(points))).code == Code.SUCCESSFUL
    assert slide.time > 3


def test_short_goals_in_a_row_are_no_stream():
    slide = Slide(wall=0.01)
    for _ in range(4):
        there_and_back = goal([(0.2, 0.05), (0.4, 0.0)], path_tolerance=tolerance(0.02))
        assert slide.run(slide.begin(there_and_back)).code == Code.PATH_TOLERANCE_VIOLATED


def test_feedback_has_the_desired_and_the_actual_motion():
    slide = Slide()
    execution = slide.begin(goal([(0.5, 0.0), (2.5, 1.0)]))
    assert slide.run(execution, 151) is None
    seconds, point, desired, actual, error = execution.feedback()
    assert (seconds, point) == (pytest.approx(1.5), 1)
    assert np.ravel(desired) == pytest.approx([0.5, 0.75], abs=0.02)
    assert np.ravel(actual) == pytest.approx(slide.x, abs=0.02)
    assert np.subtract(desired, actual) == pytest.approx(np.array(error))


@pytest.mark.parametrize(
    ("wall", "sent", "code", "words"),
    [
        (0.4, goal(path_tolerance=tolerance(0.05)), -4, "slide/position is off by 0.05"),
        (0.4, goal(patience=0.5), -5, "slide/position is off by 0.6"),
        (np.inf, goal([(0.6, 2.5)], patience=0.2), -5, "had to be slowed"),
        (np.inf, goal([(4.0, 4.0)]), -4, "cut short"),
    ],
)
def test_a_failed_goal_is_aborted_with_its_reason_and_the_robot_stops(wall, sent, code, words):
    slide = Slide(wall)
    verdict = slide.run(slide.begin(sent))
    assert verdict.code == code and words in verdict.reason
    place, slide.wall = slide.x[0], np.inf
    slide.run(None, 300)
    assert slide.x == pytest.approx([place, 0], abs=0.5) and slide.x[0] < 3


def test_an_erased_tolerance_is_not_judged():
    slide = Slide(wall=0.4)
    assert slide.run(slide.begin(goal(goal_tolerance=tolerance(-1)))).code == Code.SUCCESSFUL


@pytest.mark.parametrize("start", [0.0, 2.0])
def test_a_canceled_goal_stops_the_robot_nearby(start):
    slide = Slide()
    slide.run(execution := slide.begin(goal([(4.0, 2.0)]), start), 150)
    place = slide.x[0]
    execution.cancel()
    slide.run(None, 300)
    assert slide.x == pytest.approx([place, 0], abs=0.1)


def test_a_setpoint_replaces_a_goal_and_is_not_canceled_with_it():
    slide = Slide()
    slide.run(execution := slide.begin(goal()), 50)
    slide.controller.set_reference([-1.0, 0.0])
    assert slide.run(execution).code == Code.INVALID_GOAL
    execution.cancel()
    slide.run(None, 200)
    assert slide.x[0] == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize(
    ("bad", "start", "code", "words"),
    [
        (goal(names=["wrist"]), 0, -2, "no joint 'wrist'"),
        (goal(path_tolerance=tolerance(0.1, name="wrist")), 0, -2, "path_tolerance names no"),
        (goal(goal_tolerance=tolerance(np.nan)), 0, -1, "goal_tolerance of slide is nan"),
        (goal(patience=-2.0), 0, -1, "goal_time_tolerance"),
        (goal([]), 0, -1, "no points"),
        (goal([(1.0, 0.0), (1.0, 1.0)]), 0, -1, "must rise"),
        (goal([(1.0, np.inf)]), 0, -1, "finite"),
        (goal(multi_dof_trajectory=Fields(points=[None])), 0, -1, "multi_dof"),
        (goal(), -60, -3, "ended 58 s ago"),
    ],
)
def test_a_bad_goal_has_its_code_and_the_running_one_goes_on(bad, start, code, words):
    slide = Slide()
    slide.run(running := slide.begin(goal([(0.6, 0.2)])), 10)
    with pytest.raises(InputError, match=words) as error:
        slide.begin(bad, start)
    assert refusal(error.value).code == code
    assert slide.run(running).code == Code.SUCCESSFUL

import signal

import needs_ros  # noqa: F401
import network
import numpy as np
import pytest
from action_msgs.msg import GoalStatus, GoalStatusArray
from cadp_interfaces.action import EvaluatePolicy
from rclpy.action import ActionClient

from benchmarks.plants import random_plant
from benchmarks.programs import binding_evaluation
from benchmarks.rig import Driven
from cadp_ros.core.solver.request import Status
from cadp_ros.nodes.action import from_message, to_goal

Result = EvaluatePolicy.Result


class Client:
    def __init__(self, rig, **parameters):
        self.rig, self.process, self.stages = rig, rig.start("server", **parameters), []
        self.client = ActionClient(rig.node, EvaluatePolicy, "evaluate_policy")
        rig.until(self.client.server_is_ready)
        rig.until_known("sdp_server")

    def send(self, goal):
        feedback = lambda message: self.stages.append(message.feedback.stage)  # noqa: E731
        return self.rig.wait(self.client.send_goal_async(goal, feedback))

    def result(self, handle):
        return self.rig.wait(handle.get_result_async())


def goal(n=2, **changes):
    made = to_goal(binding_evaluation(n, 0).request)
    for name, value in changes.items():
        setattr(made, name, value)
    return made


def test_the_statuses_are_the_actions_and_the_default_is_no_success():
    assert all(getattr(Result, status.name) == status for status in Status)
    assert from_message(Result(), 2, 1).status == Status.UNSET
    assert from_message(Result(status=Result.SOLVED, p=[1.0]), 2, 1).status == Status.FAILED


def test_bad_goals_get_a_status_and_the_server_lives_on(rig):
    client, many = Client(rig), [0.5] * 2 * 10_001
    for bad, status, word in (
        (EvaluatePolicy.Goal(), Result.MALFORMED, "state_count"),
        (goal(state_count=4_000_000_000), Result.MALFORMED, "b has"),
        (goal(q=[1.0]), Result.MALFORMED, "q has 1"),
        (goal(state=[np.nan, 0.0]), Result.MALFORMED, "finite"),
        (goal(samples=many, successors=many), Result.OVERSIZED, "10001 samples"),
        (goal(state=[50.0, 50.0]), Result.INFEASIBLE, "holds the state"),
    ):
        answer = client.result(client.send(bad))
        assert (answer.status, answer.result.status) == (GoalStatus.STATUS_ABORTED, status)
        assert word in answer.result.message
    answer = client.result(client.send(goal()))
    assert (answer.status, answer.result.status) == (GoalStatus.STATUS_SUCCEEDED, Result.SOLVED)
    assert np.allclose(
        answer.result.p, binding_evaluation(2, 0).solve_in_cvxpy().ravel(), 1e-3, 1e-3
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_feedback_cancellation_and_a_clean_exit_during_a_solve(rig, number):
    client, slow = Client(rig, workers=1), goal(22, level_weight=0.1)
    running, queued = client.send(slow), client.send(goal())
    rig.until(
        lambda: "queued" in client.stages and any("solving" in stage for stage in client.stages)
    )
    for handle in (queued, running):
        assert rig.wait(handle.cancel_goal_async()).goals_canceling
        answer = client.result(handle)
        assert (answer.status, answer.result.status) == (
            GoalStatus.STATUS_CANCELED,
            Result.CANCELED,
        )
    client.send(slow)
    client.process.send_signal(number)
    assert client.process.wait(60) == 0
    assert "Traceback" not in rig.log(client.process)


def test_a_result_outlives_its_goal_until_it_is_fetched(rig):
    client = Client(rig)
    lists = rig.listen(GoalStatusArray, "evaluate_policy/_action/status")
    late = client.send(goal())

    def is_forgotten():
        client.result(client.send(EvaluatePolicy.Goal()))  # each goal sends the list again
        return lists and late.goal_id not in [s.goal_info.goal_id for s in lists[-1].status_list]

    rig.until(is_forgotten)
    answer = client.result(late)
    assert (answer.status, answer.result.status) == (GoalStatus.STATUS_SUCCEEDED, Result.SOLVED)
    assert len(answer.result.p) == 4


def test_the_action_can_be_remapped(rig):
    rig.start("server", "-r", "evaluate_policy:=shared")
    client = ActionClient(rig.node, EvaluatePolicy, "shared")
    rig.until(client.server_is_ready)
    rig.until_known("sdp_server")
    assert rig.wait(client.send_goal_async(goal())).accepted


def test_a_goal_past_the_time_limit_fails_and_the_controller_asks_again(rig, case):
    client, driven = Client(rig, time_limit=1e-9), Driven(rig, case)
    result = client.result(client.send(goal())).result
    assert (result.status, "time_limit" in result.message) == (Result.FAILED, True)
    driven.run_until(lambda: driven.status.solver == "failed")
    assert ("time_limit" in driven.status.solver_message, driven.status.guaranteed) == (True, True)
    client.process.terminate()
    assert client.process.wait(30) == 0
    rig.start("server")
    driven.run_until(lambda: driven.gain_error < 1e-6)
    assert driven.violations == 0


def test_one_server_serves_several_controllers(rig):
    rig.start("server")
    keys = {"learning.method": "paper", "solver.timeout": 10}
    cases = [random_plant(np.random.default_rng(k), 2 + k, 2).with_keys(keys) for k in range(3)]
    fleet = [Driven(rig, case, name=f"robot{k}") for k, case in enumerate(cases)]
    for step in range(400):
        if step % 20 == 0:  # the plants must not outrun a solver that is short of processor time
            rig.until(lambda: not {d.status.solver for d in fleet} & {"absent", "solving"})
        for driven in fleet:
            driven.step()
    rig.until(lambda: all(driven.status.steps == 400 for driven in fleet))
    assert [(driven.gain_error < 0.01, driven.violations) for driven in fleet] == [(True, 0)] * 3


def test_giving_up_and_a_second_server_harm_nobody(rig, case):
    rig.start("server")
    rig.start("server")
    case = case.with_keys({"learning.method": "paper"})
    patient = Driven(rig, case, name="patient")
    hasty = Driven(rig, case.with_keys({"solver.timeout": 1e-6}), name="hasty")
    patient.run_until(lambda: hasty.step() or patient.status.evaluations > 30)
    hasty.process.terminate()
    patient.run_until(lambda: hasty.process.poll() is not None)
    assert hasty.process.returncode == 0
    assert patient.violations == hasty.violations == 0


def test_a_solver_on_another_host_under_loss_and_a_partition(tmp_path):
    if obstacle := network.obstacle():
        pytest.skip(obstacle)
    phases = network.network(tmp_path)
    assert phases["partition"]["gain error"] > 0.1
    assert phases["20 % loss"]["gain error"] < 0.01
    assert phases["healed"]["gain error"] < 0.01
    assert phases["healed"]["limits broken"] == 0

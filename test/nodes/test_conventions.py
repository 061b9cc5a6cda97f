"""What ROS users expect of any node: parameters, QoS, names and the lifecycle."""

from contextlib import closing

import needs_ros  # noqa: F401
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter, parameter_dict_from_yaml_file, parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray

from benchmarks.plants import paper_2d
from benchmarks.rig import Driven, Rig
from cadp_ros.config.scenario import find


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    """One controller for all checks, started after a reference was latched."""
    with closing(Rig(tmp_path_factory.mktemp("conventions"))) as rig:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        publisher = rig.node.create_publisher(Float64MultiArray, "reference", latched)
        publisher.publish(Float64MultiArray(data=[0.0, 50.0]))
        keys = {
            "limits.state_max": [1, ".inf"],
            "noise.measurement": [1e-6, 1e-4],
            f"qos_overrides.{rig.namespace}/command.publisher.durability": "transient_local",
            "qos_overrides": {
                f"{rig.namespace}/state": {"subscription": {"reliability": "reliable", "depth": 3}},
                "/typo": {"publisher": {"depth": 1}},
            },
        }
        yield Driven(rig, paper_2d(np.random.default_rng(2)).with_keys(keys))


def dump(rig):
    names = rig.call(ListParameters, "cadp_controller/list_parameters").result.names
    values = rig.call(GetParameters, "cadp_controller/get_parameters", names=names).values
    return dict(zip(names, map(parameter_value_to_python, values), strict=True))


def refusals(rig, parameters):
    results = rig.call(SetParameters, "cadp_controller/set_parameters", parameters=parameters)
    return [result.reason for result in results.results if not result.successful]


def the_only(rig, endpoints, topic):
    """The graph learns late of a node that has come or gone."""
    return rig.until(lambda: len(found := endpoints(topic)) == 1 and found)[0]


def test_present_values_and_the_nodes_own_dump_are_accepted(driven):
    rig = driven.rig
    before = dump(rig)
    file = rig.parameter_file(before)
    assert not refusals(rig, list(parameter_dict_from_yaml_file(str(file), True).values()))
    forms = {"limits.input_max": 1, "cost.Q": [1, 1], "state.topics": "state", "safety.A": None}
    messages = [Parameter(key, value=value).to_parameter_msg() for key, value in forms.items()]
    assert not refusals(rig, messages)
    (reason,) = refusals(rig, [Parameter("limits.input_max", value=2).to_parameter_msg()])
    assert "restart" in reason
    assert dump(rig) == before

    again = rig.start("controller", "--params-file", file, "-r", "__node:=again", autostart=False)
    rig.until(lambda: "Limits are guaranteed" in rig.log(again))
    again.terminate()
    assert again.wait(30) == 0


def test_an_invalid_transition_is_refused_before_rclpy_sees_it(driven):
    rig = driven.rig
    for wrong in (Transition(id=1), Transition(id=3), Transition(id=200), Transition(label="fly")):
        assert not rig.call(ChangeState, "cadp_controller/change_state", transition=wrong).success
    assert rig.log(driven.process).count("possible are: deactivate, shutdown") == 4
    assert rig.call(GetState, "cadp_controller/get_state").current_state.label == "active"
    for right in (Transition(label="deactivate"), Transition(id=Transition.TRANSITION_ACTIVATE)):
        assert rig.call(ChangeState, "cadp_controller/change_state", transition=right).success


def test_a_latched_reference_is_taken_and_so_is_a_later_plain_one(driven):
    rig = driven.rig
    driven.run_until(lambda: driven.status.reference_limited)
    rig.publisher(Float64MultiArray, "reference").publish(Float64MultiArray(data=[0.0, 0.0]))
    driven.run_until(lambda: not driven.status.reference_limited)


def test_qos_overrides_apply_and_diagnostics_carry_the_namespace(driven):
    rig, ns = driven.rig, driven.rig.namespace
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    driven.step()
    command = the_only(rig, rig.node.get_publishers_info_by_topic, f"{ns}/command")
    state = the_only(rig, rig.node.get_subscriptions_info_by_topic, f"{ns}/state")
    assert command.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
    assert state.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    assert dump(rig)[f"qos_overrides.{ns}/state.subscription.depth"] == 3
    assert rig.log(driven.process).count("fits no topic") == 1
    rig.until(lambda: f"{ns}/cadp_controller" in [d.status[0].name for d in diagnostics])


def test_a_stranger_among_the_parameters_is_ignored(rig):
    strangers = {"robot_name": "r2", "model.name": "arm", "workers": 1}
    controller, server = (
        rig.start(entry, config_file=find("2d"), **strangers) for entry in ("controller", "server")
    )
    rig.until(lambda: "Limits are guaranteed" in rig.log(controller))
    assert rig.call(ListParameters, "sdp_server/list_parameters").result.names
    assert (controller.poll(), server.poll()) == (None, None)


def test_a_misspelling_and_a_bad_override_are_still_errors(rig):
    rules = {
        "limits.input_mx:=1.0": "did you mean 'limits.input_max'",
        "cadp_controller:robot_name:=r2": "has no key 'robot_name'",
        "qos_overrides./command.publisher.reliability:=sure": "best_effort",
    }
    processes = [rig.start("controller", "-p", rule, config_file=find("2d")) for rule in rules]
    for process, words in zip(processes, rules.values(), strict=True):
        assert process.wait(60) == 2
        assert words in rig.log(process)

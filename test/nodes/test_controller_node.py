import json
import signal
from dataclasses import replace
from pathlib import Path

import needs_ros  # noqa: F401
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from insight import equilibrium
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from scipy.spatial.transform import Rotation
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker

from benchmarks.plants import on_boundary
from benchmarks.rig import Driven
from cadp_ros.config.scenario import find

FALLBACK = {"command.fallback": 0.123}


def transition(rig, name):
    change = Transition(id=getattr(Transition, f"TRANSITION_{name.upper()}"))
    assert rig.call(ChangeState, "cadp_controller/change_state", transition=change).success


def learning(rig, action):
    assert rig.call(Trigger, f"cadp_controller/{action}_learning").success


def set_parameter(rig, name, value):
    parameters = [Parameter(name, value=value).to_parameter_msg()]
    return rig.call(SetParameters, "cadp_controller/set_parameters", parameters=parameters).results[
        0
    ]


def test_it_outlives_an_absent_a_frozen_and_a_killed_solver(rig, case):
    driven = Driven(rig, case.with_keys({"learning.method": "paper", "solver.timeout": 1}))
    first = case.controller().certificate
    driven.x = on_boundary(first.P, first.level, np.random.default_rng(0))
    driven.run_until(lambda: driven.status.steps > 30)
    assert (driven.status.solver, driven.status.evaluations) == ("absent", 0)

    server = rig.start("server")
    driven.run_until(lambda: driven.status.evaluations > 0)
    server.send_signal(signal.SIGSTOP)  # so that it dies with a goal open
    driven.fresh_status()
    driven.run_until(lambda: "idle" not in [status.solver for status in driven.statuses[-2:]])
    server.kill()
    driven.run_until(lambda: driven.status.solver in ("timeout", "absent"))
    learning(rig, "reset")
    driven.run_until(lambda: driven.gain_error > 0.1)

    rig.start("server")
    driven.run_until(lambda: driven.gain_error < 1e-3)
    assert driven.violations == 0
    assert "controlling without it" in rig.log(driven.process)
    driven.run_until(lambda: "learning goes on" in rig.log(driven.process))
    loaded = Path(f"/proc/{driven.process.pid}/maps").read_text()
    assert "numpy" in loaded
    assert "cvx" not in loaded


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_sends_the_fallback_and_exits_cleanly(rig, case, number):
    driven = Driven(rig, case.with_keys(FALLBACK))
    driven.step()
    driven.process.send_signal(number)
    assert list(rig.until(lambda: driven.commands[1:])[0].data) == [0.123]
    assert driven.process.wait(30) == 0
    assert "Traceback" not in rig.log(driven.process)


def test_after_giving_up_it_sends_the_fallback_until_it_is_activated_again(rig, case):
    driven = Driven(rig, case.with_keys(FALLBACK | {"safety.give_up_after": 0.05}))

    def command_at(x):
        driven.x = np.array(x)
        driven.step()
        return list(driven.commands[-1].data)

    assert command_at([3.0, 3.0]) != [0.123]
    rig.until(lambda: command_at([3.0, 3.0]) == [0.123])
    assert command_at([0.0, 0.0]) == [0.123]
    rig.until(lambda: driven.status.mode == "fallback")
    rig.until(lambda: "safety.give_up_after" in rig.log(driven.process))
    count = len(driven.commands)
    transition(rig, "deactivate")
    rig.until(lambda: len(driven.commands) > count)
    transition(rig, "activate")
    assert abs(command_at([0.0, 0.0])[0]) < 0.1


def test_it_leaves_no_shared_memory_behind(rig, case):
    driven = Driven(rig, case)
    driven.step()
    opened = [path.resolve() for path in Path(f"/proc/{driven.process.pid}/fd").glob("*")]
    locks = [path for path in opened if path.match("/dev/shm/fast*_el") and "port" not in path.name]
    if not locks:
        pytest.skip("this DDS uses no shared memory")
    driven.process.terminate()
    assert driven.process.wait(60) == 0
    assert not any(path.exists() for path in locks)


def test_silence_sends_the_fallback_though_nobody_publishes_the_clock(rig, case):
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    driven = Driven(rig, case.with_keys(FALLBACK | {"state.timeout": 0.3, "use_sim_time": True}))
    rig.until(lambda: "no usable state" in rig.log(driven.process))
    driven.step()
    assert list(rig.until(lambda: driven.commands[1:])[0].data) == [0.123]
    rig.until(lambda: any(d.status[0].level == DiagnosticStatus.ERROR for d in diagnostics))
    assert abs(driven.exchange([0, 0]).data[0]) <= 0.02


def test_the_lifecycle(rig, case):
    driven = Driven(rig, case.with_keys(FALLBACK | {"autostart": False}))
    assert rig.call(GetState, "cadp_controller/get_state").current_state.label == "unconfigured"
    transition(rig, "configure")
    transition(rig, "activate")
    driven.step()
    transition(rig, "deactivate")
    assert list(rig.until(lambda: driven.commands[1:])[0].data) == [0.123]
    driven.send([0.1, 0.1])
    rig.fresh(driven.statuses, 4)
    assert (len(driven.commands), driven.status.mode) == (2, "inactive")
    transition(rig, "activate")
    assert abs(driven.exchange([0, 0]).data[0]) <= 0.02


def test_unusable_states_get_no_command_and_teach_nothing(rig, case):
    rig.start("server")
    driven = Driven(rig, case)
    for bad in ([np.nan, 0], [np.inf, 0], [1.0], [1.0, 2.0, 3.0]):
        driven.step()
        driven.send(bad)
    driven.step()
    rig.until(lambda: driven.status.lost_samples == 4)
    assert len(driven.commands) == 5
    driven.run_until(lambda: driven.gain_error < 1e-6)
    assert np.isfinite([command.data for command in driven.commands]).all()
    assert "holds 1 number," in rig.log(driven.process)
    assert abs(driven.exchange([5, 5]).data[0]) == 1
    rig.until(lambda: driven.status.mode == "outside" and driven.status.margin < 0)


def test_a_sender_that_waits_is_answered_without_being_declared(rig, case):
    rig.start("server")
    # Even on a busy machine, the next state comes long before this sample time is over.
    driven = Driven(rig, case.with_keys({"state.lockstep": False, "sample_time": 0.25}))
    driven.run_until(lambda: driven.gain_error < 1e-6)
    assert driven.violations == 0


def test_setpoints_pausing_and_changes_at_run_time(rig, case):
    rig.start("server")
    driven = Driven(rig, case)
    goal = equilibrium(case, 0.5, case.controller())
    references = rig.publisher(Float64MultiArray, "reference")
    references.publish(Float64MultiArray(data=goal.tolist()))
    driven.run_until(lambda: np.abs(driven.x - goal).max() < 1e-4 and driven.gain_error < 1e-6)
    references.publish(Float64MultiArray(data=(100 * goal).tolist()))
    driven.run_until(lambda: driven.status.reference_limited)

    for name, value, reason in (
        ("cost.R", [-1.0], "positive definite"),
        ("cost.Q", [1.0] * 3, "3 numbers"),
        ("limits.input_max", [9.0], "restart"),
    ):
        result = set_parameter(rig, name, value)
        assert (result.successful, reason in result.reason) == (False, True)
    learning(rig, "pause")
    assert set_parameter(rig, "cost.R", 5).successful
    assert set_parameter(rig, "learning.exploration", [0.05]).successful
    steps = driven.fresh_status().steps
    driven.run_until(lambda: driven.status.steps > steps + 100)
    assert (driven.status.learning, driven.status.exploration) == ("paused", 0)
    assert driven.gain_error < 1e-6
    learning(rig, "resume")
    driven.case = replace(case, R=np.array([[5.0]]))
    driven.run_until(lambda: driven.gain_error < 1e-6)
    assert driven.violations == 0


def test_the_marker_is_the_ellipsoid(rig, case):
    markers = rig.listen(Marker, "cadp_controller/ellipsoid")
    Driven(rig, case)
    marker = rig.until(lambda: markers)[0]
    q, first = marker.pose.orientation, case.controller().certificate
    axes = (
        Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix()[:2, :2]
        * [marker.scale.x, marker.scale.y]
        / 2
    )
    assert np.allclose(axes.T @ first.P @ axes, first.level * np.eye(2))


def test_memory_survives_a_restart_and_a_damaged_file_is_kept(rig, case, tmp_path):
    path = tmp_path / "memory.json"
    path.write_text("{oops")
    server, case = rig.start("server"), case.with_keys({"memory.file": str(path)})
    driven = Driven(rig, case)
    driven.run_until(lambda: driven.gain_error < 1e-6)
    for process in (driven.process, server):
        process.terminate()
        assert process.wait(30) == 0
    assert "damaged" in rig.log(driven.process)
    assert (tmp_path / "memory.json.kept-1").read_text() == "{oops"
    assert json.loads(path.read_text())["version"] == 1
    assert Driven(rig, case, name="again").gain_error < 1e-6


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("cadp_controller", "cadp_controler", "nearest is '/**/cadp_controler'"),
        ("input_max", "input_mx", "did you mean 'limits.input_max'"),
        ("[x1, x2]", "[x, y]", "config_file:=FILE"),
    ],
)
def test_a_bad_parameter_file_ends_the_node_with_status_2(rig, tmp_path, old, new, words):
    (tmp_path / "a.yaml").write_text(find("2d").read_text().replace(old, new))
    process = rig.start("controller", "--params-file", tmp_path / "a.yaml")
    assert process.wait(60) == 2
    assert words in rig.log(process)
    assert "Traceback" not in rig.log(process)

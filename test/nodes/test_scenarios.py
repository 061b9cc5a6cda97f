import json
import signal
import subprocess
import sys
from pathlib import Path

import needs_ros  # noqa: F401
import numpy as np
import pytest
from cadp_interfaces.msg import ControllerStatus
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

from benchmarks.plants import random_plant
from benchmarks.recordings import recorded, write_bag
from cadp_ros.config.scenario import find

CADP = [sys.executable, "-c", "import sys; from cadp_ros.cli.main import main; sys.exit(main())"]


def nodes_of(demo):
    """The live processes that carry the demo's namespace on their command line."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            found += [path] * (f"/cadp_demo_{demo.pid}\0".encode() in path.read_bytes())
        except OSError:  # it has just ended
            continue
    return found


@pytest.mark.parametrize(("name", "method"), [("2d", "robust"), ("5d", "paper")])
def test_the_demo_learns_within_the_limits_and_leaves_no_process(tmp_path, name, method):
    demo = subprocess.Popen(
        [*CADP, "demo", name, "--method", method, "--steps", "400", "--out", tmp_path]
    )
    assert demo.wait(300) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["steps"], summary["violations"]) == (400, 0)
    assert summary["gain_error"] < 0.01
    assert np.loadtxt(tmp_path / "trace.csv", delimiter=",", skiprows=1)[:, 0].tolist() == list(
        range(400)
    )
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
    assert not nodes_of(demo)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process_and_no_output(rig, foreground, tmp_path, number):
    demo = subprocess.Popen([*CADP, "demo", "2d", "--steps", "100000", "--out", tmp_path / "out"])
    try:
        rig.until(lambda: len(nodes_of(demo)) == 3)
    finally:
        demo.send_signal(number)
    assert demo.wait(60) != 0
    rig.until(lambda: not nodes_of(demo))
    assert not list(tmp_path.glob("out/[!.]*"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_simulator_runs_in_real_time_with_a_clock(rig, case, number):
    truths, clocks = (
        rig.listen(Float64MultiArray, "plant_simulator/truth"),
        rig.listen(Clock, "/clock"),
    )
    states = rig.listen(Float64MultiArray, "state")
    process = rig.start("simulator", "--params-file", find("2d"), publish_clock=True)
    rig.until(lambda: states)
    commands = rig.publisher(Float64MultiArray, "command")
    rig.until(lambda: commands.publish(Float64MultiArray(data=[0.25])) or len(truths) > 5)
    rig.until(lambda: len(clocks) > 3 and clocks[-1].clock != clocks[-2].clock)
    before, after = (np.array(truth.data) for truth in truths[3:5])
    assert np.allclose(after[1:3], case.A @ before[1:3] + case.B @ [0.25])
    process.send_signal(number)
    assert process.wait(30) == 0


def test_live_replay_agrees_with_offline_replay_and_sends_no_command(rig, write, cadp, tmp_path):
    case = random_plant(np.random.default_rng(0))
    rows = [row for k, row in enumerate(recorded(case, 200)) if not 90 <= k < 97]
    bag, config = write_bag(tmp_path / "bag", rows), write(case.keys)
    assert cadp("replay", bag, "--config", config, "--out", tmp_path / "out")[0] == 0
    offline = np.ravel(json.loads((tmp_path / "out/summary.json").read_text())["gain"])

    statuses = rig.listen(ControllerStatus, "cadp_controller/status")
    rig.start("server")
    rig.start("controller", config_file=config, observe=True, use_sim_time=True)
    rig.start("player", config_file=config, log=bag, loop=True, use_sim_time=True, rate=2)
    rig.until(
        lambda: (
            statuses
            and statuses[-1].steps > 250
            and np.allclose(statuses[-1].gain, offline, atol=1e-6)
        )
    )
    speakers = rig.node.get_publishers_info_by_topic(f"{rig.namespace}/command")
    assert [speaker.node_name for speaker in speakers] == ["log_player"]
    assert statuses[-1].mode == "observing"


def test_a_recorded_simulation_replays(rig, cadp, tmp_path):
    statuses, config = rig.listen(ControllerStatus, "cadp_controller/status"), find("2d")
    recorder = rig.start("recorder", config_file=config, bag=tmp_path / "bag")
    rig.start("controller", config_file=config, **{"state.lockstep": True, "state.timeout": 60})
    rig.start("simulator", config_file=config, lockstep=True)
    rig.until(lambda: statuses and rig.log(recorder).count("recording") == 2)
    seen = len(statuses)
    rig.until(lambda: statuses[seen:] and statuses[-1].steps > statuses[seen].steps + 100)
    recorder.terminate()
    assert recorder.wait(30) == 0
    options = [
        "--state-topic",
        f"{rig.namespace}/state",
        "--command-topic",
        f"{rig.namespace}/command",
    ]
    status, *said = cadp(
        "replay", tmp_path / "bag", "--config", config, "--out", tmp_path, *options
    )
    assert status == 0, said
    gain = json.loads((tmp_path / "summary.json").read_text())["gain"]
    assert np.allclose(gain, [[2.024155, -0.551887]], atol=1e-3)


def test_the_demo_designs_first_and_drives_the_users_dynamics(trolley, tmp_path):
    # By their stamps, the controller knows the copies of a state that it was slow to answer.
    file = trolley({"state.type": "JointState", "state.fields": ["a/position", "a/velocity"]})
    demo = subprocess.run([*CADP, "demo", file, "--out", tmp_path / "out"], timeout=300)
    assert demo.returncode == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["violations"], summary["guaranteed"], summary["shielded_steps"] > 0) == (
        0,
        True,
        True,
    )
    trace = np.genfromtxt(tmp_path / "out/trace.csv", delimiter=",", names=True)
    assert abs(trace["position"][-1] - 4) < 0.05
    assert 0.85 < trace["speed"].max() <= 1

"""Each route of the robot guide, as printed, on one true joint. Matrices run over DDS elsewhere."""

import numpy as np
import pytest
from manual import example

from cadp_ros import Controller

URDF = """<robot name="arm"><link name="base"/>
  <link name="forearm"><inertial><origin xyz="0 0 -0.5"/><mass value="0.49"/>
    <inertia ixx="0.002" iyy="0.002" izz="0.001" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <joint name="elbow" type="revolute"><parent link="base"/><child link="forearm"/>
    <axis xyz="0 1 0"/>
    <limit lower="0.2" upper="2" velocity="3" effort="10"/><dynamics damping="0.1"/></joint>
</robot>"""


def run(policy, steps):
    """Return rows of time, reading and effort. The joint is 12 % lighter, and has friction."""
    rng, (angle, rate), rows = np.random.default_rng(0), (1.0, 0.0), []
    for step in range(steps):
        y = np.array([angle, rate]) + rng.uniform(-1, 1, 2) * [0.0002, 0.01]
        rows.append([step / 100, *y, effort := policy(step, y)])
        for _ in range(5):
            torque = effort - 0.1 * rate - 2.1 * np.sin(angle) - 0.1 * np.tanh(rate / 0.02)
            angle, rate = (
                angle + 0.002 * (rate + 0.001 * torque / 0.11),
                rate + 0.002 * torque / 0.11,
            )
            assert 0.2 <= angle <= 2 and abs(rate) <= 3 and abs(effort) <= 10
    return np.array(rows)


def record(path):
    shaking = np.repeat(np.random.default_rng(1).uniform(-1.5, 1.5, 200), 5)
    rows = run(lambda k, y: 1.8 - 5 * (y[0] - 1) - 0.5 * y[1] + shaking[k], 1000)
    header = "time,elbow/position,elbow/velocity,elbow/effort"
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize("route", ["A URDF", "Dynamics", "A log"])
def test_one_short_file_and_one_command_give_a_controller_that_works(route, cadp, tmp_path):
    rough, robot = tmp_path / "rough.yaml", tmp_path / "out/learned.yaml"
    assert len(example(route).splitlines()) <= 15
    rough.write_text(example(route))
    (tmp_path / "arm.urdf").write_text(URDF)
    (tmp_path / "elbow.py").write_text(example("Dynamics", "python"))
    if route == "A log":
        log = record(tmp_path / "log.csv")
        status, *said = cadp("replay", log, "--config", rough, "--out", robot.parent)
    else:
        status, *said = cadp("design", rough, "--out", robot := tmp_path / "robot.yaml")
    assert status == 0, said
    controller, goals = Controller.from_file(robot), [1.3, 0.7]
    assert controller.status.guaranteed

    def policy(step, y):
        controller.set_reference([goals[step // 300], 0])
        return controller.step(y)[0]

    assert run(policy, 600)[299::300, 1] == pytest.approx(goals, abs=0.01)

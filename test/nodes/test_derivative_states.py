import needs_ros  # noqa: F401
import numpy as np
import pytest
from sensor import Sensor, T
from sensor_msgs.msg import JointState

FIELDS = {"state.fields": ["a/position", "d/dt(a/position)"], "state.type": "JointState"}


def test_the_gain_acts_on_the_filtered_derivative(rig, case):
    keys = FIELDS | {"learning.exploration": 0, "state.derivative_filter": 0.05}
    robot, rate = Sensor(rig, case, keys), 0.0
    for step, position in enumerate([0, 0, 0.001, 0.002, 0.003]):
        rate += (1 - np.exp(-T / 0.05)) * (0.001 / T * (step > 1) - rate)
        robot.x = np.array([position, np.nan])
        robot.step()
        assert robot.commands[-1].data[0] == pytest.approx((case.K0 @ [position, rate])[0])


def test_the_simulator_publishes_only_the_field(rig, case, write):
    states = rig.listen(JointState, "state")
    file = write(case.keys | FIELDS, A=case.A.tolist(), initial_state=[0.1, 0.2])
    rig.start("simulator", config_file=file)
    first = rig.until(lambda: states)[0]
    assert (list(first.position), list(first.velocity)) == ([0.1], [])

from itertools import count

import needs_ros  # noqa: F401
import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks.servos import TrueArm
from cadp_ros.config.scenario import find
from cadp_ros.config.settings import Settings


def test_a_position_arm_falls_back_to_where_it_is(rig):
    settings, stamps = Settings.from_file(find("servo")), count(100 * 10**9, 20_000_000)
    names = [name.removesuffix("/position") for name in settings.inputs]
    arm = TrueArm(settings, seed=0, start=np.array([1.5, -1.3, 1.0, -1.0, 2.0, 0.2]))
    states = rig.node.create_publisher(JointState, "state", 10)
    commands = rig.listen(Float64MultiArray, "command")
    rig.start("controller", config_file=find("servo"), **{"status.period": 0.05})
    rig.until_heard()

    def change(*transitions):
        for number in transitions:
            request = {"transition": Transition(id=number)}
            assert rig.call(ChangeState, "cadp_controller/change_state", **request).success

    def falls_back_to_its_place():
        """One state gets an answer, and the silence after it the fallback."""
        position, velocity = np.split(arm.measure(), 2)
        seen = len(commands)

        def send():
            state = JointState(name=names, position=position, velocity=velocity)
            state.header.stamp.sec, state.header.stamp.nanosec = divmod(next(stamps), 10**9)
            states.publish(state)

        assert rig.answer(commands, send).data == pytest.approx(position, abs=0.01)
        rig.until(
            lambda: commands[seen + 1 :] and np.allclose(commands[-1].data, position, 0, 1e-9)
        )

    restart = Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_ACTIVATE
    change(*restart)  # with no state yet, there is no place to hold
    falls_back_to_its_place()
    assert all(np.allclose(command.data, arm.x[:6], atol=0.01) for command in commands)

    arm.x[:6], seen = [-1.0, 1.0, -1.0, 1.0, -2.0, 1.4], len(commands)  # by another controller
    change(*restart)
    falls_back_to_its_place()
    assert all(np.allclose(command.data, arm.x[:6], atol=0.01) for command in commands[seen:])

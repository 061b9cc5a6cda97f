import pytest

from cadp_ros.errors import InputError
from cadp_ros.nodes.remapping import remappings


@pytest.mark.parametrize(
    ("own", "argument", "expected"),
    [
        (["state"], "/robot/x", [("state", "/robot/x")]),
        (["joints"], "/robot/x", [("joints", "/robot/x")]),
        (["joints"], "state", [("state", "state")]),
        (["state", "imu"], "/robot/x", [("state", "/robot/x")]),
        (["joints", "imu"], "a, b", [("joints", "a"), ("imu", "b")]),
    ],
)
def test_a_launch_argument_replaces_the_topics_of_the_file(write, case, own, argument, expected):
    assert remappings(write(case.keys | {"state.topics": own}), "state", argument) == expected


def test_more_topics_than_the_file_has_are_refused(write, case):
    with pytest.raises(InputError, match="command_topic has 2 topics"):
        remappings(write(case.keys), "command", "a,b")

import pytest

from cadp_ros import InputError
from cadp_ros.config.settings import Settings
from cadp_ros.offline.logs.events import Selection
from cadp_ros.offline.logs.reading import open_log
from cadp_ros.offline.logs.writing import _with_arrays, mcap_writer
from cadp_ros.signals.blanks import blank, schema
from cadp_ros.signals.fields import Selector
from cadp_ros.signals.standard import standard_types
from cadp_ros.signals.wiring import command_wires, compose, state_wires

IMU = "sensor_msgs/msg/Imu"
PARTS = {
    "pitch": "orientation",
    "orientation.w": "orientation",
    "angular_velocity.y": "angular_velocity",
    "linear_acceleration.x": "linear_acceleration",
}


@pytest.mark.parametrize("absent", sorted(set(PARTS.values())))
def test_only_the_marked_field_of_an_imu_is_absent(absent):
    message = blank(IMU)
    getattr(message, f"{absent}_covariance")[0] = -1.0
    for field, part in PARTS.items():
        selector = Selector("imu", schema(IMU), {0: field})
        if part != absent:
            assert selector.read(message)
            continue
        with pytest.raises(InputError, match=rf"{part} is absent .* imu.*_covariance\[0\] is -1"):
            selector.read(message)


def test_a_receiver_without_a_fix_has_no_place():
    message = blank(kind := "sensor_msgs/msg/NavSatFix")
    message.status.status = -1
    with pytest.raises(InputError, match="altitude is absent"):
        Selector("fix", schema(kind), {0: "altitude"}).read(message)


def test_a_bag_gives_only_the_messages_that_have_the_field(case, tmp_path):
    keys = {"state.type": "Imu", "state.fields": ["pitch", "angular_velocity.y"]}
    settings, store = Settings(case.keys | keys), standard_types()

    def states(absent):
        with mcap_writer(folder := tmp_path / str(absent)) as writer:
            for wire in (*state_wires(settings, blank), *command_wires(settings, blank)):
                topic = writer.add_connection(f"/{wire.topic}", wire.type, typestore=store)
                for k in range(1, 151):
                    message = compose(wire, [0.1, 0.1], k, blank)
                    if wire.type == IMU and k <= absent:
                        message.orientation_covariance[0] = -1
                    writer.write(topic, k, store.serialize_cdr(_with_arrays(message), wire.type))
        with open_log(folder, settings, Selection(["state"], ["command"])) as bag:
            return sum(not event.is_command for event in bag.events()), bag.notes

    count, (note,) = states(absent=120)
    assert count == 30
    assert "skipped 120 times: orientation is absent" in note
    with pytest.raises(InputError, match="orientation is absent"):
        states(absent=150)

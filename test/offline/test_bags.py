import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import yaml
from rosbags import rosbag1
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from benchmarks.recordings import ARRAY, recorded, write_bag
from benchmarks.trials import with_past_commands

pytestmark = pytest.mark.usefixtures("unpainted")


@pytest.fixture
def teaches(replay, plant):
    def teaches(log, *options, **keys):
        status, summary, said = replay(log, *options, **keys)
        assert status == 0, said
        assert plant.gain_error(np.array(summary["gain"])) < 1e-6
        return summary

    return teaches


def storage_file(bag):
    return next(path for path in bag.iterdir() if path.name != "metadata.yaml")


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        ("MCAP", "NONE"),
        ("MCAP", "STORAGE"),
        ("MCAP", "FILE"),
        ("SQLITE3", "NONE"),
        ("SQLITE3", "FILE"),
        ("SQLITE3", "MESSAGE"),
    ],
)
def test_every_format_as_a_folder_and_as_a_lone_file(teaches, rows, tmp_path, storage, compression):
    bag = write_bag(tmp_path / "bag", rows, storage, compression)
    assert teaches(bag)["steps"] == teaches(storage_file(bag))["steps"] == 193


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("MCAP", "NONE"), ("MCAP", "STORAGE"), ("SQLITE3", "NONE"), ("SQLITE3", "FILE")],
)
def test_a_bag_that_was_cut_short_gives_what_is_left(
    teaches, plant, tmp_path, storage, compression
):
    bag = write_bag(tmp_path / "bag", recorded(plant, 3000), storage, compression)
    (bag / "metadata.yaml").unlink()
    file = storage_file(bag)
    file.write_bytes(data := file.read_bytes()[: file.stat().st_size * 2 // 3])
    summary = teaches(bag)
    assert 500 < summary["steps"] < 3000
    assert ["metadata.yaml" in summary["notes"][0], "cut short" in summary["notes"][1]] == [
        True,
        True,
    ]
    assert [path.read_bytes() for path in bag.iterdir()] == [data]


def test_a_split_bag_with_a_missing_and_a_ruined_file(teaches, rows, tmp_path):
    bag = tmp_path / "bag"
    bag.mkdir()
    for k in range(12):
        shutil.move(
            storage_file(write_bag(tmp_path / str(k), rows[16 * k : 16 * k + 16])),
            bag / f"bag_{k}.mcap",
        )
    listing = {"relative_file_paths": [f"bag_{k}.mcap" for k in range(12)]}
    (bag / "metadata.yaml").write_text(yaml.safe_dump({"rosbag2_bagfile_information": listing}))
    (bag / "bag_3.mcap").unlink()
    (bag / "bag_8.mcap").write_bytes(b"junk")
    summary = teaches(bag)
    assert (summary["steps"], summary["gaps"]) == (160, 3)
    assert ["bag_3" in summary["notes"][0], "bag_8" in summary["notes"][1]] == [True, True]


def test_only_the_last_suffix_tells_the_format(teaches, rows, tmp_path):
    teaches(storage_file(write_bag(tmp_path / "bag", rows)).rename(tmp_path / "run.bag.mcap"))


def test_a_ros_1_bag(teaches, rows, tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    layout = store.types["std_msgs/msg/MultiArrayLayout"]([], 0)
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        topics = [
            writer.add_connection(topic, ARRAY, typestore=store) for topic in ("/state", "/command")
        ]
        for time, *vectors in rows:
            for topic, vector in zip(topics, vectors, strict=True):
                writer.write(
                    topic,
                    round(time * 1e9),
                    store.serialize_ros1(store.types[ARRAY](layout, vector), ARRAY),
                )
    teaches(tmp_path / "old.bag")


DEFINITION = "std_msgs/Header header\nfloat64[] values\n"
OWN_FIELDS = {
    "state.fields": [f"values[{k}]" for k in range(5)],
    "command.fields": ["values[0]", "values[1]"],
}


def write_own_type(folder, messages, storage=StoragePlugin.MCAP):
    """Write (topic, time of recording, stamp, values) in a type that only the bag defines."""
    store, name = get_typestore(Stores.ROS2_JAZZY), "acme/msg/Reading"
    store.register(get_types_from_msg(DEFINITION, name))
    kinds = store.types
    with Writer(folder, version=9, storage_plugin=storage) as writer:
        topics = {
            t: writer.add_connection(t, name, typestore=store) for t in {m[0] for m in messages}
        }
        for topic, time, stamp, values in sorted(messages, key=lambda message: message[1]):
            moment = kinds["builtin_interfaces/msg/Time"](*divmod(round(stamp * 1e9), 10**9))
            message = kinds[name](kinds["std_msgs/msg/Header"](moment, ""), np.array(values))
            writer.write(topics[topic], round(time * 1e9), store.serialize_cdr(message, name))
    return folder


def test_stamps_outrank_jittery_recording_times_and_may_jump_back(teaches, plant, rows, tmp_path):
    rng, messages = np.random.default_rng(0), []
    for lap in range(2):
        for time, x, u in rows:
            late = time + 4.2 * lap + rng.uniform(0, 0.05, 2)
            messages += [("/state", late[0], time, x), ("/command", late[1], time + 1e-3, u)]
    summary = teaches(write_own_type(tmp_path / "bag", messages), keys=plant.keys | OWN_FIELDS)
    assert (summary["samples_rejected"], summary["steps"] > 380) == (0, True)


def test_two_state_topics_at_different_rates_and_held_commands(teaches, plant, tmp_path):
    rng, x, messages = np.random.default_rng(0), np.zeros(5), []
    for step in range(300):
        time = 50 + 0.02 * step
        if step % 2 == 0:
            u = plant.optimum @ x + rng.uniform(-0.02, 0.02, 2)
            messages.append(("/command", time + 2e-3, 0, u))
        messages.append(("/slow", time + 1e-3, 0, x[:2]))
        messages += [("/fast", time + k / 200, 0, x[2:] + k) for k in range(4)]  # junk in between
        x = plant.A @ x + plant.B @ u
    fields = ["slow:values[0]", "slow:values[1]", *(f"fast:values[{k}]" for k in range(3))]
    keys = (
        plant.keys
        | OWN_FIELDS
        | {"state.fields": fields, "limits.state_max": 100, "limits.input_max": 100}
    )
    summary = teaches(
        write_own_type(tmp_path / "bag", messages),
        "--state-topic",
        "/slow",
        "--state-topic",
        "/fast",
        keys=keys,
    )
    assert summary["samples_rejected"] == 0


def test_an_input_delay(replay, case, tmp_path):
    A, B = with_past_commands(case.A, case.B, 1, 1)
    rng, x, rows = np.random.default_rng(0), np.zeros(3), []
    for step in range(100):
        u = case.K0 @ (A @ x)[:2] + rng.uniform(-0.05, 0.05, 1)
        rows.append((9 + 0.02 * step, x[:2], u))
        x = A @ x + B @ u
    keys = {k: v for k, v in case.keys.items() if not k.startswith("initial")} | {
        "model.input_delay": 1
    }
    status, summary, _ = replay(write_bag(tmp_path / "bag", rows[:40] + rows[45:]), keys=keys)
    assert (status, summary["samples_rejected"]) == (0, 0)
    assert np.allclose(summary["gain"], case.optimum @ np.hstack([case.A, case.B]))


def test_without_definitions_standard_types_read_and_others_name_the_cure(
    replay, teaches, plant, rows, tmp_path
):
    messages = [
        m for time, x, u in rows for m in (("/state", time, 0, x), ("/command", time + 1e-3, 0, u))
    ]
    standard, own = (
        write_bag(tmp_path / "a", rows, "SQLITE3"),
        write_own_type(tmp_path / "b", messages, StoragePlugin.SQLITE3),
    )
    for bag in (standard, own):
        with closing(sqlite3.connect(storage_file(bag))) as database, database:
            database.execute("DELETE FROM message_definitions")
    teaches(standard)
    status, _, said = replay(own, keys=plant.keys | OWN_FIELDS)
    cure = own / "acme/msg/Reading.msg"
    assert (status, str(cure) in said) == (2, True)
    cure.parent.mkdir(parents=True)
    cure.write_text(DEFINITION)
    teaches(own, keys=plant.keys | OWN_FIELDS)


def test_every_published_bag_gets_a_message_that_lists_its_topics(replay, shared):
    for bag in (shared / "bags").iterdir():
        listing = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
        topics = [entry["topic_metadata"]["name"] for entry in listing["topics_with_message_count"]]
        for options in ([], ["--state-topic", topics[0], "--command-topic", topics[-1]]):
            status, _, said = replay(bag, *options)
            assert (status, said.count("\n")) == (2, 1)
            assert all(topic in said for topic in topics)


def test_the_turtle_teaches_its_heading(replay, shared):
    keys = {
        "sample_time": 0.016,
        "states": ["theta"],
        "inputs": ["angular.z"],
        "state.angles": ["theta"],
        "model.B": 0.016,
        "cost.Q": 10,
        "cost.R": 1,
        "limits.state_max": ".inf",
        "limits.input_max": 3,
        "noise.disturbance": 0.04,
    }
    topics = "--state-topic", "/turtle1/pose", "--command-topic", "/turtle1/cmd_vel"
    _, summary, said = replay(shared / "bags/turtlesim_jazzy_mcap", *topics, keys=keys)
    assert summary["gain"], said
    assert summary["gain"][0][0] == pytest.approx(-3.083, rel=0.1)  # LQR for an integrator


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "a.bag", "a.db3.zstd", "a.csv"])
@pytest.mark.parametrize("content", [b"", bytes(range(256)) * 9], ids=["empty", "junk"])
def test_junk_gets_a_message(replay, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    status, _, said = replay(tmp_path / name)
    assert (status, name in said, said.count("\n")) == (2, True, 1)


def test_a_definition_past_a_limit_is_refused(replay, plant, tmp_path):
    messages = [("/state", 1, 0, [0.0] * 5), ("/command", 1, 0, [0.0] * 2)]
    bag = write_own_type(tmp_path / "bag", messages, StoragePlugin.SQLITE3)
    with closing(sqlite3.connect(storage_file(bag))) as database, database:
        database.execute("DELETE FROM message_definitions")
    folder = bag / "acme/msg"
    folder.mkdir(parents=True)
    for k in range(40):
        (folder / f"Part{k}.msg").write_text(f"Part{k + 1}[] inner" if k < 39 else "bool last")
    for text, limit in (("Part0 inner", "32 levels"), ("#" * 1_000_001, "1 MB")):
        (folder / "Reading.msg").write_text(text)
        status, _, said = replay(bag, keys=plant.keys | OWN_FIELDS)
        assert (status, f"limit of {limit}" in said) == (2, True), said

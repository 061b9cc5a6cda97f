"""Tables and bags, judged by the events that they give."""

import struct
import tracemalloc
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from benchmarks.recordings import write_bag
from cadp_ros.config.settings import Settings
from cadp_ros.errors import InputError
from cadp_ros.offline.logs import compression
from cadp_ros.offline.logs.events import Selection
from cadp_ros.offline.logs.reading import open_log, recorded_period

STEPS = 60
X, U = np.random.default_rng(0).uniform(-1, 1, (2, STEPS)).round(4).tolist()
EPOCH = 1_750_000_000
EVENING = datetime(2025, 1, 31, 23, 59, 59, 500_000)


def settings(states=("level",), inputs=("valve",), **keys):
    n, m = len(states), len(inputs)
    usual = {"sample_time": 0.05, "states": list(states), "inputs": list(inputs)}
    usual |= {"model.B": [1] * n * m, "cost.Q": [1] * n, "cost.R": [1] * m}
    return Settings(usual | {"limits.state_max": 1, "limits.input_max": 1} | keys, draft=True)


def selection(**flags):
    return Selection(["/state"], ["/command"], **flags)


def table(header, stamp=lambda k: f"{k / 20}", gap=","):
    rows = [f"{stamp(k)}{gap}{X[k]:.4f}{gap}{U[k]:.4f}" for k in range(STEPS)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def moment(form, start=EVENING):
    return lambda k: f"{start + timedelta(seconds=k / 20):{form}}"


def ros_stamp(k):
    return "{},{}".format(*divmod(EPOCH * 10**9 + 7 + k * 50_000_000, 10**9))


def summer_time(k):
    zone = timezone(timedelta(hours=1 if k < 30 else 2))
    return (EVENING.replace(tzinfo=timezone.utc) + timedelta(seconds=k / 20)).astimezone(zone)


@pytest.fixture
def read(tmp_path):
    """Return rows of time, states and inputs, and the notes."""

    def read(log, given=None, **flags):
        if isinstance(log, str):
            (tmp_path / "log.csv").write_text(log, encoding="utf-8")
            log = tmp_path / "log.csv"
        with open_log(log, given or settings(), selection(**flags)) as source:
            events = list(source.events())
        states, commands = ([e for e in events if e.is_command == kind] for kind in (False, True))
        rows = [
            [state.time, *(value for _, value in state.entries + command.entries)]
            for state, command in zip(states, commands, strict=True)
        ]
        return np.array(rows), " ".join(source.notes)

    return read


def assert_true(rows, kept=slice(None)):
    truth = np.column_stack([np.arange(STEPS) / 20, X, U])[kept]
    np.testing.assert_allclose(rows, truth, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "stamp"),
    [
        *((name, lambda k: k / 20) for name in ("time_s", "log_time", "Time (sec)", "elapsed")),
        *((name, lambda k: 50 * k) for name in ("time_ms", "t [ms]", "millis", "elapsedMs")),
        ("TimeUS", lambda k: 1_700_000_000 + 50_000 * k),
        ("t/min", lambda k: k / 1200),
        ("timestamp", lambda k: EPOCH * 1000 + 50 * k),
        ("timestamp", lambda k: EPOCH * 10**9 + 1 + 50_000_000 * k),
        ("stamp", lambda k: f"{EPOCH + k // 20}.{k % 20 * 5:02}0000001"),
        ("sec,nanosec", ros_stamp),
        ("header.stamp.secs,header.stamp.nsecs", ros_stamp),
        ("tv_sec,tv_usec", lambda k: f"{k // 20},{k % 20 * 50_000}"),
        ("solve_time,sample_time,wall_time", lambda k: f"{abs(X[k])},0.05,{k / 20}"),
        ("time", moment("%Y-%m-%dT%H:%M:%S.%fZ")),
        ("time", summer_time),
        ("time", moment("%H:%M:%S.%f")),
        ("time", moment("%M:%S.%f")),
        ("time", moment("%m/%d/%Y %I:%M:%S.%f %p")),
        ("Date,Time", moment("%d.%m.%Y,%H:%M:%S.%f")),
    ],
)
def test_a_clock_that_explains_itself(read, name, stamp):
    rows, notes = read(table(f"{name},level,valve", stamp))
    assert_true(rows)
    assert notes == ""


@pytest.mark.parametrize(
    ("name", "stamp", "flag"),
    [
        ("time", lambda k: 50 * k, "--time-unit"),
        ("timestamp", lambda k: EPOCH + 50_000 * k, "--time-unit"),  # microseconds since boot
        ("tiempo", lambda k: k / 20, "--time-column"),
        ("when", moment("%Y-%m-%d %H:%M:%S.%f"), "--time-column"),
        ("T (degC),time_s", lambda k: f"{20 + k / 8},{k / 20}", "took column 'time_s'"),
        ("index", lambda k: k, "one sample_time apart"),
    ],
)
def test_a_clock_that_is_inferred_gets_a_note(read, name, stamp, flag):
    rows, notes = read(table(f"{name},level,valve", stamp))
    assert_true(rows)
    assert flag in notes


def test_a_unit_in_doubt_is_asked_for(read):
    text = table("time,level,valve", lambda k: 50 * k)
    slow = settings(sample_time=0.2)
    with pytest.raises(InputError, match=r"in doubt.*--time-unit"):
        read(text, slow)
    assert_true(read(text, slow, time_unit="ms")[0])
    assert_true(read(text.replace("valve\n", "valve\nms,m,%\n"), slow)[0])
    assert_true(read(table("t,level,valve", lambda k: k), time_column="none")[0])
    with pytest.raises(InputError, match="run backward"):
        read(table("time,level,valve", lambda k: 9 - k / 20))


def test_a_rising_column_that_may_be_the_clock_is_asked_about(read):
    text = table("run,mode,tiempo,level,valve", lambda k: f"7,2,{k / 20}")
    with pytest.raises(InputError, match=r"'tiempo' rises evenly.*--time-column 3"):
        read(text)
    assert_true(read(text, time_column="3")[0])


def test_the_time_column_can_be_chosen(read):
    text = table("time,a,b,Tick,level,valve", lambda k: f"{k / 19},{ros_stamp(k)},{k / 20}")
    for choice in ("tick", "4", "column 4", "a,b", "2+3"):
        assert_true(read(text, time_column=choice)[0])
    for choice in ("0", "7", "tock"):
        with pytest.raises(InputError, match="from 1 to 6"):
            read(text, time_column=choice)


@pytest.mark.parametrize(
    "fields", [None, ("3", "4"), ("column 3", "column_4"), ("col3", "$4"), ("2", "3")]
)
def test_an_echo_without_a_header(read, fields):
    keys = {"state.fields": fields[0], "command.fields": fields[1]} if fields else {}
    rows, notes = read(table("", ros_stamp), settings(**keys))
    assert_true(rows)
    assert "level from column 3, valve from column 4" in notes


def test_more_columns_without_a_header_need_their_numbers(read):
    text = table("", lambda k: f"{ros_stamp(k)},base_link,0.5")
    with pytest.raises(InputError, match=r"no header.*from 1.*column 3 = 'base_link'"):
        read(text)
    with pytest.raises(InputError, match="both the time and '2'"):
        read(text, settings(["2"], ["6"]))
    assert_true(read(text, settings(["5"], ["6"]))[0])


def test_echoed_joint_states_go_by_the_names_in_each_row(read):
    parts = [f"field.{p}{k}" for p in ("name", "position", "velocity", "effort") for k in (0, 1)]
    ros1, ros2 = [",".join(["%time", "field.header.stamp", *parts])], []
    for k in range(STEPS):
        joints = [("hip", 7, 8, 9), ("knee", 6, X[k], U[k])][:: -1 if k % 7 == 3 else 1]
        cells = ",".join(str(cell) for pair in zip(*joints, strict=True) for cell in pair)
        ros1.append(f"{EPOCH * 10**9 + k * 50_000_000},0,{cells}")
        ros2.append(f"{ros_stamp(k)},,{cells}")
    for lines in (ros1, ros2):
        assert_true(read("\n".join(lines) + "\n", settings(["knee/velocity"], ["knee/effort"]))[0])


@pytest.mark.parametrize(
    ("header", "gap"),
    [
        ("time level valve", " "),
        ("Rig 2, run 5\n\n  Time (s)   Level [m]   Valve", "  \t "),
        ("# time, level, valve", " "),
        ("% tank data\n% time level valve", "   "),
        ("# made by a logger of ours\n#", "  "),
        ("", "\t"),
    ],
)
def test_blanks_between_the_cells(read, header, gap):
    assert_true(read(table(header, gap=gap))[0])


@pytest.mark.parametrize("name", ["Tank 1", "tank_1", "tank1"])
def test_a_name_with_a_blank(read, name):
    for gap in ", ", " ":
        text = table(gap.join(["Time (sec)", "Tank 1", "valve"]), gap=gap)
        assert_true(read(text, settings([name]))[0])


def test_a_file_cut_anywhere_in_its_last_row(read):
    text = table("time,level,valve").rstrip()
    rows, notes = read(text)
    assert_true(rows)
    assert notes == ""
    for end in range(text.rindex("\n") + 2, len(text)):
        rows, notes = read(text[:end])
        assert_true(rows, slice(-1))
        assert f"cut short (line {STEPS + 1})" in notes


@pytest.mark.parametrize(
    "row", ["1.0,0.3", "1.0,0.31.05,0.2,0.1", ",0.1,0.2", "#N/A,0.1,0.2", "1.0,,", "# 1.0,0,0"]
)
def test_every_dropped_row_gets_a_note(read, row):
    lines = table("time,level,valve").splitlines()
    lines[21] = row
    rows, notes = read("\n".join(lines))
    assert_true(rows, np.arange(STEPS) != 20)
    assert "(line 22)" in notes


def test_thousands_of_columns(read):
    names = ",".join(
        f"/a/long/way/down/the/tree/of/one/robot/sensor_{k}/value" * 2 for k in range(2000)
    )
    assert_true(read(table(f"time,{names},level,valve", lambda k: f"{k / 20}" + ",0" * 2000))[0])
    with pytest.raises(InputError, match="limit of 4,000,000 characters"):
        read("x" * 4_000_001)


def test_a_long_table_streams(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("time,level,valve\n" + "".join(f"{k / 20},0.5,0.1\n" for k in range(30_000)))
    given = settings()
    tracemalloc.start()
    with open_log(log, given, selection()) as source:
        count = sum(1 for _ in source.events())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 1.5e6) == (60_000, True)


@pytest.mark.parametrize(
    ("name", "stamp", "period"),
    [
        ("time", lambda k: 3.002 * k + 0.05 * X[k], 3.0),
        ("time", lambda k: k / 128 + (k > 20), 1 / 128),
        ("time_s", lambda k: 20 * k, 20.0),
        ("time_ms", lambda k: 20 * k, 0.02),
        ("stamp", lambda k: EPOCH * 10**9 + 4_000_000 * k, 0.004),
    ],
)
def test_the_recorded_period_ignores_sample_time(tmp_path, name, stamp, period):
    (tmp_path / "log.csv").write_text(table(f"{name},level,valve", stamp))
    for placeholder in (0.02, 1.0):
        given = settings(sample_time=placeholder)
        assert recorded_period(tmp_path / "log.csv", given, selection()) == period


@pytest.mark.parametrize("spacing", [5, 20, 10_000])
def test_with_no_sample_time_a_slow_clock_without_a_unit_is_asked_about(tmp_path, spacing):
    (tmp_path / "log.csv").write_text(table("timestamp,level,valve", lambda k: 31 + spacing * k))
    with pytest.raises(InputError, match="give --time-unit"):
        recorded_period(tmp_path / "log.csv", settings(), selection())


def test_without_a_clock_there_is_no_period(tmp_path):
    for name, stamp in (("run", lambda k: 1), ("time", lambda k: k // 10)):
        (tmp_path / "log.csv").write_text(table(f"{name},level,valve", stamp))
        with pytest.raises(InputError, match="add sample_time"):
            recorded_period(tmp_path / "log.csv", settings(), selection())


def test_the_two_heaters_read_whole(read, shared):
    log = shared / "logs/tclab_two_heaters.txt"
    given = settings(["Temperature 1", "temperature_2"], ["heater_1", "Heater 2"], sample_time=3)
    rows, notes = read(log, given)
    assert np.array_equal(rows, np.loadtxt(log, delimiter=",", skiprows=1)[:, [0, 3, 4, 1, 2]])
    assert (notes, recorded_period(log, given, selection())) == ("", 3.0)


def bag(folder, order=range(STEPS), *form):
    return write_bag(folder, [(k / 20, np.array([X[k]]), np.array([U[k]])) for k in order], *form)


def test_a_cut_mcap_with_messages_out_of_order(read, tmp_path):
    order = [0, 1, 2, 9, 4, 5, 6, 7, 8, 3, *range(10, STEPS)]
    file = next(bag(tmp_path / "bag", order).glob("*.mcap"))
    data, place = file.read_bytes(), 8
    while data[place] != 0x06:  # the records before the chunk
        place += 9 + struct.unpack_from("<Q", data, place + 1)[0]
    end = place + 9 + struct.unpack_from("<Q", data, place + 1)[0]
    file.write_bytes(data[: end - 100])  # within the last state
    rows, notes = read(file)
    assert_true(rows, slice(-1))
    assert ("cut short" in notes, "damaged" in notes) == (True, False)
    assert recorded_period(file, settings(), selection()) == 0.05


@pytest.mark.parametrize("form", [("SQLITE3", "MESSAGE"), ("MCAP", "STORAGE"), ("MCAP", "FILE")])
def test_compressed_data_expand_only_so_far(read, tmp_path, monkeypatch, form):
    log = write_bag(tmp_path / "bag", [(1.0, np.zeros(400_000), np.zeros(1))], *form)
    monkeypatch.setattr(compression, "LARGEST_MESSAGE", 2_000_000)
    monkeypatch.setattr(compression, "MOST_GROWTH", 1)
    with pytest.raises(InputError, match="limit of 2 MB"):
        read(log)


@pytest.mark.parametrize("text", ["[" * 5000, "#" * 8_000_001], ids=["deep", "long"])
def test_metadata_past_a_limit_is_left_unread(read, tmp_path, text):
    (bag(tmp_path / "bag") / "metadata.yaml").write_text(text)
    rows, notes = read(tmp_path / "bag")
    assert_true(rows)
    assert "the limit of" in notes

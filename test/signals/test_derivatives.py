import math
from io import BytesIO

import numpy as np
import pytest

from cadp_ros.config.settings import Settings
from cadp_ros.errors import InputError
from cadp_ros.offline.logs.events import Selection
from cadp_ros.offline.logs.reading import open_log, timeline
from cadp_ros.offline.logs.writing import _with_arrays, mcap_writer
from cadp_ros.offline.replay.sample_file import SampleFile
from cadp_ros.signals.blanks import blank
from cadp_ros.signals.derivatives import Differentiator
from cadp_ros.signals.sampling import Sampler
from cadp_ros.signals.standard import standard_types
from cadp_ros.signals.wiring import command_wires, compose, state_wires

T = 0.02
BOTH = {"state.fields": ["q", "d/dt(q)"]}


def samples(case, keys, points):
    sampler, differentiator = Sampler(2, T), Differentiator(Settings(case.keys | keys))
    offered = [sampler.offer([(0, q), (1, q)], 1 + t, 1 + t) for t, q in points]
    return [differentiator.apply(sample) for sample in offered if sample]


def test_a_guess_and_a_mean_over_a_gap_teach_nothing(case):
    steps = [0, 1, 2, 3, 6, 7, 8, 50, 51, 52]
    taken = samples(case, BOTH, [(k * T, 3 * k * T) for k in steps])
    assert [sample.values[0] for sample in taken] == [3 * k * T for k in steps]
    assert [s.values[1] for s in taken] == pytest.approx([0, 3, 3, 3, 3, 3, 3, 0, 3, 3])
    assert [k for k, sample in zip(steps, taken, strict=True) if sample.follows] == [2, 3, 8, 52]


def test_a_fast_sensor_is_differenced_between_samples(case):
    taken = samples(case, BOTH, [(k * T / 4, k * T / 4 + 9 * (k % 4 > 0)) for k in range(80)])
    assert [sample.values[1] for sample in taken[-10:]] == pytest.approx([1] * 10)


def test_the_filter_has_its_time_constant(case):
    ramp = [(k * T, max(k - 5, 0) * T) for k in range(11)]
    taken = samples(case, BOTH | {"state.derivative_filter": 5 * T}, ramp)
    assert taken[-1].values[1] == pytest.approx(1 - 1 / math.e)


@pytest.mark.parametrize(
    ("keys", "wraps"),
    [
        (BOTH | {"state.angles": ["x1"]}, True),
        ({"state.fields": ["a", "d/dt(pose.pose.orientation.roll)"]}, True),
        ({"state.fields": ["a", "d/dt(wheel/position)"]}, True),
        (BOTH, False),
    ],
)
def test_an_angle_is_differenced_the_short_way(case, keys, wraps):
    rate = samples(case, keys, [(0, 3.1), (T, -3.1)])[1].values[1]
    assert rate == pytest.approx((math.tau * wraps - 6.2) / T)


def test_an_array_holds_a_field_once(case):
    (wire,) = state_wires(Settings(case.keys | BOTH), blank)
    message = compose(wire, [0.3, 0.3], 0, blank)
    assert list(message.data) == [0.3]
    assert wire.selector.read(message) == [(0, 0.3), (1, 0.3)]


@pytest.mark.parametrize("field", ["d/dt(d/dt(q))", "d/dt()", "d/dt(q"])
def test_a_malformed_derivative_is_refused(case, field):
    with pytest.raises(InputError, match=r"state\.fields.*write d/dt\(FIELD\)"):
        state_wires(Settings(case.keys | {"state.fields": ["q", field]}), blank)


def replayed(path, settings):
    selection, file = Selection(["/state"], ["/command"]), SampleFile(BytesIO(), settings)
    with open_log(path, settings, selection) as source:
        file.fill(timeline(source.events(), selection, T))
    return file


def test_a_table_of_positions_replays_and_its_rates_are_audited(case, tmp_path):
    rows = [f"{k * T},{1.5 * k * T},0" for k in range(20)]
    (tmp_path / "log.csv").write_text("\n".join(["time,x1,u1", *rows]))
    keys = {"states": ["x1", "x2"], "inputs": ["u1"], "state.fields": ["x1", "d/dt(x1)"]}
    file = replayed(tmp_path / "log.csv", Settings(case.keys | keys))
    assert np.allclose(next(file.blocks()).states[1:, 1], 1.5)
    (broken,) = file.audit.broken
    assert (broken["limit"], broken["count"], file.gaps) == ("limits.state_max of x2", 19, 0)


def test_a_bag_with_a_constant_stamp_replays_by_its_times_of_recording(case, tmp_path):
    keys = case.keys | {"state.type": "JointState"}
    keys["state.fields"] = ["a/position", "d/dt(a/position)"]
    settings, store = Settings(keys), standard_types()
    with mcap_writer(tmp_path / "bag") as writer:
        for wire in (*state_wires(settings, blank), *command_wires(settings, blank)):
            topic = writer.add_connection(f"/{wire.topic}", wire.type, typestore=store)
            for k in range(30):
                message = _with_arrays(compose(wire, [0.5 * k * T] * 2, 5, blank))
                writer.write(
                    topic, round((1 + k * T) * 1e9), store.serialize_cdr(message, wire.type)
                )
    with pytest.raises(InputError, match=r"state\.time: arrival"):
        replayed(tmp_path / "bag", settings)
    file = replayed(tmp_path / "bag", Settings(keys | {"state.time": "arrival"}))
    assert next(file.blocks()).states[1:, 1] == pytest.approx([0.5] * 29)


def test_a_simulated_bag_holds_the_field_and_replays_to_its_rate(case, write, cadp, tmp_path):
    keys = case.keys | {
        "state.type": "JointState",
        "state.fields": ["a/position", "d/dt(wheel/position)"],
    }
    file = write(keys, A=case.A.tolist(), steps=50)
    assert cadp("simulate", file, "--out", tmp_path / "out", "--bag")[0] == 0
    trace = np.loadtxt(tmp_path / "out/trace.csv", delimiter=",", skiprows=1)
    states = next(replayed(tmp_path / "out/bag", Settings(keys)).blocks()).states
    assert np.allclose(states[1:], trace[1:, 2:4], atol=1e-6)

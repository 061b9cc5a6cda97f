"""What real robots have and their models leave out: lag, jitter, friction, loads and payloads."""

import re
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import linalg

from benchmarks.plants import lqr
from cadp_ros import Controller
from cadp_ros.config.settings import Settings
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.design.main import design

PERIOD, SUBSTEPS = 0.01, 10
JOINT = {
    "sample_time": PERIOD,
    "states": ["angle", "rate"],
    "inputs": ["effort"],
    "limits.state_max": [1.0, 3.0],
    "limits.input_max": 10.0,
    "cost.Q": [100.0, 1.0],
    "cost.R": [0.1],
    "model.B": [0.0, 8.0],
    "model.B_tolerance": 0.3,
    "design.continuous": True,
    "design.A": [0.0, 1.0, 5.0, -1.0],
    "design.A_tolerance": [0.0, 0.0, 2.0, 0.5],
    "noise.measurement": [0.0002, 0.01],
    "noise.input": 0.3,
}
REGIONS = ["ellipsoid", "model"]
DESIGNS = {}


def controller(region, **keys):
    name = region, *keys.items()
    if name not in DESIGNS:
        draft = Settings(JOINT | {"safety.region": region} | keys, draft=True)
        DESIGNS[name] = revised(draft, design(draft).changes, draft=False)
    return Controller(DESIGNS[name].regulator())


@dataclass
class Joint:
    """A joint in continuous time, which shares no code with the controller."""

    gain: float = 9.5  # 1 / inertia
    lag: float = 0.0
    delay: int = 0
    jitter: bool = False
    friction: float = 0.0
    stiction: float = 0.0
    load: float = 0.0
    quantum: float = 0.0
    differenced: bool = False
    x: np.ndarray = field(default_factory=lambda: np.zeros(2))
    broken: int = 0

    def __post_init__(self):
        self.rng, self.effort, self.angle = np.random.default_rng(0), 0.0, 0.0
        self.commands = [0.0] * (self.delay + 2)

    def measure(self):
        y = self.x + self.rng.uniform(-1, 1, 2) * JOINT["noise.measurement"]
        if self.quantum:
            y[0] = self.quantum * round(self.x[0] / self.quantum)
        if self.differenced:
            y[1], self.angle = (y[0] - self.angle) / PERIOD, y[0]
        return y

    def advance(self, u):
        self.commands = [*self.commands[1:], u]
        late, h = self.rng.integers(2, 9) * self.jitter, PERIOD / SUBSTEPS
        angle, rate = self.x
        for k in range(SUBSTEPS):
            wanted = self.commands[int(k >= late)]
            before = self.effort if self.lag else wanted
            self.effort = wanted + (before - wanted) * np.exp(-h / (self.lag or 1))
            effort = (before + self.effort) / 2 + self.load
            if abs(rate) < 0.01 and abs(effort + 5 * angle / self.gain) < self.stiction:
                rate = 0.0
                continue
            change = h * (5 * angle - rate + self.gain * (effort - self.friction * np.sign(rate)))
            angle, rate = angle + h * (rate + change / 2), rate + change
        self.x = np.array([angle, rate])
        self.broken += bool((np.abs(self.x) > JOINT["limits.state_max"]).any())

    def run(self, controller, setpoints, size=0.4):
        """Return the largest miss of the later half of the setpoints."""
        misses = []
        for k in range(setpoints):
            controller.set_reference([goal := size * (-1) ** k, 0])
            for _ in range(200):
                self.advance(controller.step(self.measure())[0])
            misses.append(abs(self.x[0] - goal))
        return max(misses[setpoints // 2 :])

    def gain_error(self, K):
        held = linalg.expm(PERIOD * np.array([[0, 1, 0], [5, -1, self.gain], [0, 0, 0]]))
        optimum = lqr(held[:2, :2], held[:2, 2:], np.diag([100, 1]), 0.1 * np.eye(1))[0]
        return np.linalg.norm(K - optimum) / np.linalg.norm(optimum)


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize(("lag", "delay"), [(0.01, 0), (0.025, 0), (0, 2)])
def test_an_undeclared_lag_or_delay_is_named_and_allowed_for(region, lag, delay):
    joint, ours = Joint(lag=lag, delay=delay), controller(region)
    assert joint.run(ours, 6) < 0.01
    status = ours.status
    named = dict(re.findall(r"model\.input_(\w+): ([\d.]*\d)", status.guarantee))
    assert int(named.get("delay", 0)) == delay
    assert float(named.get("lag", 0)) == pytest.approx(lag, rel=0.25, abs=0.003)
    assert (status.guaranteed, status.plant_changes, status.steps) == (False, 0, 1200)
    assert (ours.gain.shape, ours._regulator.worth_saving) == ((1, 2), False)


@pytest.mark.parametrize("region", REGIONS)
def test_a_declared_lag_is_inside_the_guarantee(region):
    joint, ours = Joint(lag=0.03, friction=0.25), controller(region, **{"model.input_lag": 0.03})
    for step in range(1500):
        joint.advance(ours.step(joint.measure(), proposal=[10 * (-1) ** (step // 110)])[0])
        assert ours.status.guaranteed
    assert (joint.broken, ours.gain.shape) == (0, (1, 3))


@pytest.mark.parametrize("region", REGIONS)
def test_jitter_on_the_commands_is_neither_a_push_nor_a_change(region):
    joint, ours = Joint(jitter=True), controller(region)
    assert joint.run(ours, 12) < 0.01
    assert (ours.status.rejected_samples, ours.status.plant_changes) == (0, 0)


@pytest.mark.parametrize("region", REGIONS)
def test_friction_within_its_bound_is_no_change_but_a_payload_is(region):
    joint, ours = Joint(friction=0.3), controller(region)
    assert joint.run(ours, 30) < 0.02
    assert (ours.status.plant_changes, ours.status.guaranteed) == (0, True)
    joint.gain = 5.8
    before = joint.gain_error(ours.gain)
    joint.run(ours, 20)
    assert (ours.status.plant_changes, ours.status.guaranteed, joint.broken) == (1, True, 0)
    assert joint.gain_error(ours.gain) < before / 2


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize(
    "fault",
    [
        {"friction": 1.2},
        {"friction": 0.8, "stiction": 1.2},
        {"quantum": 0.003},
        {"quantum": 0.001, "differenced": True},
    ],
)
def test_more_than_was_declared_widens_the_margins_and_restarts_nothing(region, fault):
    joint, ours = Joint(**fault), controller(region)
    assert joint.run(ours, 20) < 0.05
    assert (ours.status.plant_changes, ours.status.guaranteed) == (0, False)
    assert "widened" in ours.status.guarantee or "input_lag" in ours.status.guarantee


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("late", [False, True])
def test_a_constant_load_far_beyond_its_bound_is_cancelled(region, late):
    joint, ours = Joint(), controller(region)
    if late:
        joint.run(ours, 4)
    joint.load = 5.0
    assert joint.run(ours, 10) < 0.01
    assert (ours.status.plant_changes, ours.status.guaranteed) == (0, False)
    assert joint.gain_error(ours.gain) < 0.05


def test_a_load_within_its_bound_that_acts_like_a_lag_keeps_the_guarantee():
    A, B = np.array([[1.1387, 0.0491], [-0.868, 0.9679]]), np.array([-0.5507, 0.0758])
    keys = {
        "sample_time": 0.01,
        "states": ["first", "second"],
        "inputs": ["effort"],
        "cost.Q": [1.0, 1.0],
        "cost.R": [0.5],
        "limits.state_max": [1.0, 1.0],
        "limits.input_max": [1.0],
        "model.B": B.tolist(),
        "design.A": A.ravel().tolist(),
        "design.A_tolerance": [0.001] * 4,
        "noise.input": [0.01],
        "safety.region": "model",
    }
    draft = Settings(keys, draft=True)
    given = revised(draft, design(draft).changes, draft=False).given
    advised = 0
    for seed in range(6):
        ours = Controller(Settings(given).regulator())
        x, effort = np.zeros(2), 0.0
        for dither in np.random.default_rng(seed).uniform(-0.02, 0.02, 250):
            u = ours.step(x, proposal=ours.gain @ x + dither)[0]
            x = A @ x + B * (u + np.clip(0.43 * (effort - u), -0.01, 0.01))
            effort = u + 0.135 * (effort - u)
            assert ours.status.guaranteed
        advised += "model.input_lag" in ours.status.guarantee
    assert advised


@pytest.mark.parametrize("region", REGIONS)
def test_a_reset_forgets_a_lag_that_was_found(region):
    joint, ours = Joint(lag=0.025), controller(region)
    joint.run(ours, 2)
    assert "input_lag" in ours.status.guarantee
    ours._regulator.reset()
    assert ("input_lag" in ours.status.guarantee, ours.status.guaranteed) == (False, False)
    assert ours._regulator.worth_saving
    assert joint.run(ours, 4) < 0.01
    assert "input_lag" in ours.status.guarantee


def test_after_a_fallback_the_guarantee_waits_for_a_declared_lag_to_fade():
    joint, ours = Joint(lag=0.03), controller("model", **{"model.input_lag": 0.03})
    joint.run(ours, 1)
    ours._regulator.interrupt(np.zeros(1), samples=1000)
    joint.advance(ours.step(joint.measure())[0])
    assert not ours.status.guaranteed
    joint.run(ours, 1)
    assert ours.status.guaranteed


def test_lasting_noise_voids_the_guarantee_while_it_is_looked_into():
    joint, ours = Joint(), controller("ellipsoid")
    joint.run(ours, 3, size=0.05)
    claims = 0
    for _ in range(100):
        joint.advance(ours.step(joint.measure())[0])
        joint.x[0] += 0.005 * joint.rng.choice([-1, 1])
        claims += ours.status.guaranteed
    assert claims < 16

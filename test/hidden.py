"""Plants with unmeasured states, simulated in state-space form, and their parameter files."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import expm

from cadp_ros.config.settings import Settings
from cadp_ros.controller import Controller
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.design.main import design


@dataclass
class Rig:
    """``x+ = F x + G u`` in continuous time, per sample. Its first states are measured."""

    F: list
    G: list
    keys: dict
    setpoints: list
    quantum: float = 0.0
    designed: dict = field(default_factory=dict)

    def __post_init__(self):
        size, m = np.shape(self.G)
        both = expm(np.block([[np.array(self.F), np.array(self.G)], [np.zeros((m, size + m))]]))
        self.A, self.B, self.n = both[:size, :size], both[:size, size:], len(self.keys["states"])

    def model(self):
        """Eliminate the hidden half of the state, which two readings and an input determine."""
        A, B, C = self.A, self.B, np.eye(self.n, len(self.A))
        on_readings = C @ A @ A @ np.linalg.inv(np.vstack([C @ A, C]))
        on_past_input = C @ A @ B - on_readings[:, : self.n] @ C @ B
        return np.hstack([on_readings, on_past_input]), C @ B

    def draft(self, changes=None):
        A, B = self.model()
        history = {"model.past_states": 1, "model.past_inputs": 1, "safety.region": "model"}
        model = {"sample_time": 0.05, "design.A": A.tolist(), "model.B": B.tolist()}
        keys = history | model | self.keys | (changes or {})
        return {key: value for key, value in keys.items() if value is not None}

    def settings(self, changes=None):
        if (key := str(changes)) not in self.designed:
            draft = Settings(self.draft(changes), draft=True)
            self.designed[key] = revised(draft, design(draft).changes, draft=False)
        return self.designed[key]

    def controller(self, changes=None):
        return Controller(self.settings(changes).regulator())


class Truth:
    """The plant, at rest at its operating point. `strength` scales its actuators."""

    def __init__(self, rig, settings, strength=1.0):
        self._rig, self._frame, self._strength = rig, settings.frame, strength
        self.x = np.zeros(len(rig.A))

    @property
    def output(self):
        return self._frame.state + self.x[: self._rig.n]

    def reading(self, rng):
        """Return the output with uniform noise, which with its rounding keeps to the bound."""
        quantum, bound = self._rig.quantum, self._rig.keys["noise.measurement"]
        y = self.output + (bound - quantum / 2) * rng.uniform(-1, 1, self._rig.n)
        return quantum * np.round(y / quantum) if quantum else y

    def advance(self, u):
        self.x = self._rig.A @ self.x + self._rig.B @ (self._strength * (u - self._frame.input))

    def usage(self, u):
        """Return the largest share of a limit that the output or the command takes."""
        f = self._frame
        signals, centre = np.append(self.output, u), np.append(f.state, f.input)
        limits = np.append(f.state_min, f.input_min), np.append(f.state_max, f.input_max)
        return max(((signals - centre) / (limit - centre)).max() for limit in limits)


# Two sensors follow two heaters, which warm each other.
THERMAL = Rig(
    [[-1 / 6, 0, 1 / 6, 0], [0, -1 / 6, 0, 1 / 6], [0, 0, -0.024, 0.004], [0, 0, 0.004, -0.024]],
    [[0, 0], [0, 0], [0.012, 0], [0, 0.009]],
    {
        "states": ["t1", "t2"],
        "inputs": ["q1", "q2"],
        "operating_point.state": 45.0,
        "operating_point.input": 50.0,
        "limits.state_min": 25.0,
        "limits.state_max": 60.0,
        "limits.input_min": 0.0,
        "limits.input_max": 100.0,
        "cost.Q": [1.0, 1.0],
        "cost.R": [0.01, 0.01],
        "noise.measurement": 0.1,
        "noise.input": 1.0,
        "model.B_tolerance": 0.1,
        "design.A_tolerance": [[3e-4] * 4 + [0.0] * 2] * 2,
    },
    [[52.0, 47.0], [38.0, 41.0], [48.0, 50.0]],
    quantum=0.1,
)
# A mass on a rail, without a sensor for its speed.
MASS = Rig(
    [[0, 0.05], [0, 0]],
    [[0], [0.05]],
    {
        "states": ["position"],
        "inputs": ["force"],
        "limits.state_max": 1.0,
        "limits.input_max": 2.0,
        "cost.Q": [10.0],
        "cost.R": [0.1],
        "noise.measurement": 0.001,
        "noise.input": 0.05,
        "model.B_tolerance": 0.1,
    },
    [[0.6], [-0.5], [0.2]],
)
# An unstable plant behind an actuator whose lag is not declared as one.
LAGGING = Rig(
    [[0.02, 0.05], [0, -0.3]],
    [[0], [0.3]],
    {
        "states": ["level"],
        "inputs": ["valve"],
        "limits.state_max": 1.0,
        "limits.input_max": 1.5,
        "cost.Q": [1.0],
        "cost.R": [0.1],
        "noise.measurement": 0.003,
        "noise.input": 0.02,
        "model.B_tolerance": 0.1,
        "design.A_tolerance": [1e-3, 1e-3, 0.0],
    },
    [[0.6], [-0.5], [0.2]],
)
RIGS = {"thermal": THERMAL, "mass": MASS, "lagging": LAGGING}

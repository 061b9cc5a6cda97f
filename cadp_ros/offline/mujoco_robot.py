"""The shipped robots of models/, in MuJoCo, with quantised sensors."""

import re
from pathlib import Path

import numpy as np

from ..config.scenario import Scenario
from ..config.wording import counted
from ..core.arrays import Array
from ..errors import InputError

try:
    import mujoco
except ImportError:
    mujoco = None


class MujocoRobot:
    """The state is each joint's position, then each joint's velocity. The inputs are efforts."""

    def __init__(self, scenario: Scenario, start: Array) -> None:
        name, settings = scenario.values["plant"], scenario.settings
        if mujoco is None:
            raise InputError(f'the plant {name} needs MuJoCo; run pip install ".[mujoco]"')
        self.model = model = mujoco.MjModel.from_xml_path(
            str(Path(__file__).parent / f"models/{name}.xml")
        )
        joints = [model.joint(k).name for k in range(model.njnt)]
        fields = [f"{joint}/{part}" for part in ("position", "velocity") for joint in joints]
        told = [
            re.sub(r"^d/dt\((.*)/position\)$", r"\1/velocity", f)
            for f in settings.values["state.fields"]
        ]
        if told != fields or len(settings.inputs) != model.nu:
            inputs = counted(model.nu, "input")
            raise InputError(f"the plant {name} needs the states {fields} and {inputs}")
        self._substeps = max(round(settings.sample_time / model.opt.timestep), 1)
        model.opt.timestep = settings.sample_time / self._substeps
        self._data, self._frame = mujoco.MjData(model), settings.frame
        self._quantum = 2 * scenario.values["noise.measurement"]  # rounding errs by half a step
        self.state = start

    def measure(self) -> Array:
        quantum = np.where(self._quantum > 0, self._quantum, np.nan)
        return np.where(self._quantum > 0, np.round(self.state / quantum) * quantum, self.state)

    def advance(self, u: Array, step: int) -> None:
        self.state = self.successor(self.state, u)

    def successor(self, x: Array, u: Array) -> Array:
        data = self._data
        data.qpos, data.qvel = np.split(x, 2)
        data.ctrl = u
        mujoco.mj_step(self.model, data, self._substeps)
        return np.concatenate([data.qpos, data.qvel])

    def linear(self, step: int) -> tuple[Array, Array]:
        """Differentiate at the operating point's state, under the efforts that really hold it."""
        x, n = self._frame.state, len(self.state)
        centre = np.concatenate([x, self.holding_input(x)])
        changes = 1e-5 * np.eye(len(centre))
        ends = [[self.successor(*np.split(centre + s * d, [n])) for d in changes] for s in (1, -1)]
        jacobian = np.subtract(ends[0], ends[1]).T / 2e-5
        return jacobian[:, :n], jacobian[:, n:]

    def holding_input(self, x: Array) -> Array:
        data = self._data
        data.qpos, data.qvel = np.split(x, 2)
        mujoco.mj_forward(self.model, data)
        return data.qfrc_bias[self.model.actuator_trnid[:, 0]].copy()

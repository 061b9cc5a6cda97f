"""Notices a jump of time or state, and warns when the robot sets off or stops unasked."""

import numpy as np
from rclpy.node import Node

from ...config.settings import Settings
from ...core.control.regulator import Regulator
from ...signals.sampling import Sample

FAR = 0.1  # of the way from the operating point to a state's nearer limit
STAYS = "so the setpoint and any trajectory are dropped, and the robot stays where it is"


class Restarts:
    def __init__(self, node: Node, settings: Settings, regulator: Regulator) -> None:
        self._logger, self._regulator = node.get_logger(), regulator
        self._is_unasked = not ("reference.start" in settings.written or settings.values["guard"])
        self._latest: Sample | None = None
        self._jumps = 0

    def before(self, sample: Sample) -> None:
        latest, self._latest, goals = self._latest, sample, self._regulator.goals
        has_gone_back = latest and latest.stamped == sample.stamped and sample.time < latest.time
        if has_gone_back and (goals.is_watched or goals.has_trajectory) and goals.start_anew():
            self._logger.warning(f"time has jumped back, as at a simulator's reset, {STAYS}")

    def after(self) -> None:
        regulator = self._regulator
        if regulator.goals.jumps != self._jumps:
            self._jumps = regulator.goals.jumps
            self._logger.warning(
                f"the state has jumped, as at a reset of the odometry, {STAYS}",
                throttle_duration_sec=5,
            )
        if self._is_unasked:
            self._is_unasked = False
            self._warn_if_far()

    def _warn_if_far(self) -> None:
        regulator, frame = self._regulator, self._regulator.frame
        offsets = np.abs(frame.deviation(regulator.reading))
        offsets[list(frame.rates)] = 0
        worst = int((shares := offsets / regulator.scaling.state[: len(offsets)]).argmax())
        is_asked = regulator.goals.has_trajectory or (regulator.goals.desired != frame.state).any()
        if shares[worst] > FAR and not is_asked:
            self._logger.warning(
                f"{frame.names[worst]} starts {offsets[worst]:.3g} from the operating point, and "
                "the robot sets off for that; set reference.start: hold to stay, or "
                "operating_point if that is meant"
            )

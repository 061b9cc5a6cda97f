"""The step for Python: it owns the memory and the workspace, and keeps the law's tables alive."""

from enum import Enum
from typing import Any

import numpy as np

from ..arrays import Array
from .library import ffi, lib
from .samples import Ring
from .tables import Law, Table


class Decision(Enum):
    """`cadp_decision`, in its order."""

    FIRST_CERTIFICATE = "first certificate"
    LEARNED_CERTIFICATE = "learned certificate"
    RETIRED_CERTIFICATE = "retired certificate"
    NEW_PLAN = "new plan"
    NEAREST_PLAN = "nearest plan"
    ANY_PLAN = "any plan"
    LAST_PLAN = "last plan"
    OUTSIDE = "outside"


DECISIONS = list(Decision)


def view(doubles: Any, length: int) -> Array:
    """Return the start of an array of the memory. Writing to it writes to that."""
    return np.frombuffer(ffi.buffer(doubles), count=length)


def array(table: Any, rows: int, columns: int) -> Array:
    """Return a copy of the first rows of a law's matrix."""
    return np.frombuffer(ffi.buffer(table, 8 * rows * columns)).reshape(rows, columns).copy()


def _doubles(vector: Array, length: int) -> Any:
    if vector.shape != (length,):
        raise ValueError(f"the step takes {length} numbers here, not {vector.shape}")
    return ffi.from_buffer("double[]", np.ascontiguousarray(vector, float))


class Step:
    """States and commands are in the user's units, and longer states y in scaled ones."""

    def __init__(self, law: Law, seed: int = 0) -> None:
        self.memory, self._work = ffi.new("cadp_memory *"), ffi.new("cadp_work *")
        self._arena = np.zeros(0)
        self._plan_tube: Table | None = None  # kept alive for as long as the last plan points to it
        self._bind(law)
        lib.cadp_start(self._law, self.memory, seed % 2**64)

    def adopt(self, law: Law) -> None:
        """Go by this law from the next sample on. The last plan stands, in its own tube."""
        is_same_plant = law.plant.serial == self.law.plant.serial
        if not is_same_plant:  # it has another actuator
            self.skip(None, 0)
        self._plan_tube = self._tube_at(self.memory.plan.tube)
        self._bind(law)
        if not is_same_plant:
            self.memory.watch = self.memory.load = {}
            self.memory.past.actuator_wait = 1 + self._law.plant.settling

    def _bind(self, law: Law) -> None:
        parts = [
            part.c if isinstance(part, Table) else ffi.NULL if part is None else part
            for part in law
        ]
        self.law, self._law = law, ffi.new("cadp_law *", parts)
        plant, work = law.plant.c, self._work
        self.states, self.inputs, self.size = plant.states, plant.inputs, plant.size
        had = work.steps, work.width, work.signals, work.unknowns
        needs = [had, (0, plant.width, 0, 0)]
        for tube in (table.c for table in (law.designed, law.learned) if table):
            needs.append((tube.steps, 0, tube.signals, tube.planner.theta + tube.planner.peaks + 1))
        if law.guide:
            ahead = law.guide.c.lookahead
            needs.append((ahead.prediction.steps, 0, 0, ahead.theta + 1))
        if (most := tuple(map(max, *needs))) != had:
            self._work = ffi.new("cadp_work *", most)
            self._arena = np.zeros(lib.cadp_lay_out(self._work, ffi.NULL))
            lib.cadp_lay_out(self._work, ffi.from_buffer("double[]", self._arena))

    def _tube_at(self, pointer: Any) -> Table | None:
        tubes = self.law.designed, self.law.learned, self._plan_tube
        return next((tube for tube in tubes if tube and tube.c == pointer), None)

    def __call__(self, ring: Ring, x: Array, proposal: Array | None) -> Array | None:
        """Return the command, or None if a number is not finite. Then nothing has changed."""
        command = np.empty(self.inputs)
        doubts = lib.cadp_step_and_record(
            self._law,
            self.memory,
            self._work,
            ring.c,
            _doubles(x, self.states),
            ffi.NULL if proposal is None else _doubles(proposal, self.inputs),
            ffi.from_buffer("double[]", command),
        )
        return None if doubts == lib.CADP_NOT_FINITE else command

    def skip(self, held: Array | None, samples: int) -> None:
        command = ffi.NULL if held is None else _doubles(held, self.inputs)
        lib.cadp_skip(self._law, self.memory, command, min(samples, 2**62))

    def amend(self, command: Array) -> None:
        lib.cadp_amend(self._law.plant, self.memory, _doubles(command, self.inputs))

    def overrule(self, command: Array, *, ends_plan: bool) -> None:
        """Note that a limit outside the step has changed the latest command."""
        self.amend(command)
        self.memory.shielded += not self.memory.acted
        self.memory.acted = True
        if ends_plan:
            self.memory.decision, self.memory.plan.tube = lib.CADP_OUTSIDE, ffi.NULL

    def copy_of_memory(self) -> Any:
        return ffi.new("cadp_memory *", self.memory[0])

    def sensed(self, x: Array) -> Any:
        """Return the memory as it would be, were x the next state."""
        lib.cadp_sense(self._law, memory := self.copy_of_memory(), _doubles(x, self.states))
        return memory

    def is_safe(self, x: Array, memory: Any = None) -> bool:
        """`memory` is a copy to go by, in place of the step's own."""
        memory = memory or self.copy_of_memory()
        return bool(lib.cadp_is_safe(self._law, memory, self._work, _doubles(x, self.states)))

    @property
    def doubts(self) -> int:
        return int(lib.cadp_doubts(self._law, self.memory))

    @property
    def decision(self) -> Decision:
        return DECISIONS[self.memory.decision]  # type: ignore[no-any-return]

    @property
    def tube(self) -> Table | None:
        """The one in which new plans are verified."""
        return self._tube_at(lib.cadp_tube_in_use(self._law, self.memory))

    @property
    def is_planned(self) -> bool:
        """Whether plans decide, and not ellipsoids."""
        return bool(lib.cadp_is_planned(self._law, self.memory))

    def certificate(self, *, newest: bool) -> int:
        """Return the serial number of the one in force, or of the newest that vouches."""
        certificates = self._law.certificates
        index = lib.cadp_in_force(certificates, ffi.addressof(self.memory.hold))
        if newest or index < 0:
            index = lib.cadp_voucher(self._law, self.memory)
        return int(certificates.all[index].serial)

    def shield(self, y: Array, wanted: Array) -> Array:
        """Run the shield alone. Outside the region of a tube, it returns what was wanted."""
        u, self._work.left = np.array(wanted, float), self._law.plant.budget
        lib.cadp_shield(
            self._law, self.memory, self._work, _doubles(y, self.size), _doubles(u, self.inputs)
        )
        return u

    def follow_plan(self, y: Array) -> Array:
        """Return the last plan's next command, or zeros if there is none."""
        u = np.zeros(self.inputs)
        if self.memory.plan.tube:
            lib.cadp_follow_plan(
                ffi.addressof(self.memory.plan), _doubles(y, self.size), _doubles(u, self.inputs)
            )
        return u

    def has_plan(self, y: Array) -> bool:
        tube, theta = self.tube, ffi.new("double[]", lib.CADP_MOST_THETA)
        budget, state = self._law.plant.rescue, _doubles(y, self.size)
        return bool(tube and lib.cadp_any_plan(tube.c, self._work, budget, state, theta))

    def may_rest(self, rest: Array) -> bool:
        both = _doubles(rest, self.size + self.inputs)
        return bool(lib.cadp_may_rest(self._law, self.memory, self._work, both))

    def __getstate__(self) -> tuple[Any, ...]:
        memory, work = (bytes(ffi.buffer(part)) for part in (self.memory, self._work))
        return self.law, self._tube_at(self.memory.plan.tube), memory, work, self._arena

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        law, self._plan_tube, memory, work, arena = state
        self.memory, self._work = ffi.new("cadp_memory *"), ffi.new("cadp_work *")
        ffi.buffer(self.memory)[:], ffi.buffer(self._work)[:] = memory, work
        self.memory.plan.tube = self._plan_tube.c if self._plan_tube else ffi.NULL
        self._arena = np.array(arena)
        lib.cadp_lay_out(self._work, ffi.from_buffer("double[]", self._arena))
        self._bind(law)

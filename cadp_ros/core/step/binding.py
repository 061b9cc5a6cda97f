"""The step for Python: it owns the memory and the workspace, and keeps the law's tables alive."""

from enum import Enum
from typing import Any

import numpy as np

from ..arrays import Array
from .library import ffi, lib
from .samples import Ring
from .tables import ALIGNMENT, Law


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
PLAIN = np.ndarray, memoryview, type(None)  # their buffers hold all that they mean
_step_and_record = lib.cadp_step_and_record


def view(doubles: Any, length: int) -> Array:
    """Return the start of an array of the memory. Writing to it writes to that."""
    return np.frombuffer(ffi.buffer(doubles), count=length)


def _doubles(vector: Array, length: int) -> Any:
    if vector.shape != (length,):
        raise ValueError(f"the step takes {length} numbers here, not {vector.shape}")
    return ffi.from_buffer("double[]", np.ascontiguousarray(vector, float))


def _aligned(count: int) -> Any:
    spare = np.full(count + ALIGNMENT, 0.0)  # written now, so that no search meets a page fault
    start = -spare.ctypes.data % ALIGNMENT // spare.itemsize
    return ffi.from_buffer("double[]", spare[start : start + count])


def _place(pointer: Any, packed: bytearray) -> int:
    return int(ffi.cast("char *", pointer) - ffi.from_buffer(packed))


def _holds(packed: bytearray, pointer: Any) -> bool:
    return 0 <= _place(pointer, packed) < len(packed)


class Step:
    """States and commands are in the user's units, and longer states y in scaled ones."""

    def __init__(self, law: Law, seed: int = 0) -> None:
        self._packed: list[bytearray] = []  # the laws that the step may point into
        self._open(ffi.new("cadp_host *"), law.packed())
        lib.cadp_start(self.law, self.memory, seed % 2**64)

    def _open(self, host: Any, packed: bytearray) -> None:
        self._host = host
        self.memory, self._work = ffi.addressof(host.memory), ffi.addressof(host.work)
        self.adopt(packed)
        self.states, self.inputs = self.law.plant.states, self.law.plant.inputs
        self._x = view(host.x, self.states).data
        self._proposal = view(host.proposal, self.inputs).data
        self._command = view(host.command, self.inputs)

    def adopt(self, packed: bytearray) -> None:
        """Go by a packed law from the next sample on. The last plan stands, in its own tube.

        Here and in `collect`, an exception at any point is mended by calling again.
        """
        self._packed.append(packed)
        while not lib.cadp_adopt(self._host, ffi.from_buffer(packed), len(packed)):
            self._lay_out()
        tube = self.memory.plan.tube
        self._packed = [*(old for old in self._packed[:-1] if _holds(old, tube)), packed]

    def collect(self, shelf: Any) -> None:
        """The same for the law that another process has put on a shelf."""
        while not lib.cadp_collect(self._host, shelf):
            self._lay_out()

    def _lay_out(self) -> None:
        """The arena never shrinks, since the last plan may be of an earlier law."""
        count = max(self._work.room, lib.cadp_room_for(self.law) if self.law else 0)
        self._arena = _aligned(count)
        self._work.arena, self._work.room = self._arena, count

    @property
    def law(self) -> Any:
        return self._host.law

    @property
    def size(self) -> int:
        return int(self.law.plant.size)

    def take(self, ring: Ring, x: Any, proposal: Any, is_received: bool) -> Array | None:
        """Return the command, or None unless both are arrays of finite doubles, of their lengths.

        Then nothing has changed. With cold caches each call into NumPy would take microseconds.
        """
        if type(x) not in PLAIN or type(proposal) not in PLAIN:
            return None
        try:
            self._x[:] = x
            if proposal is not None:
                self._proposal[:] = proposal
        except (TypeError, ValueError, BufferError):
            return None
        is_done = _step_and_record(self._host, ring.c, proposal is not None, is_received)
        return self._command.copy() if is_done else None

    def receive(self, x: Array) -> bool:
        """Return false if this reading gets no step, and the latest command stands."""
        return bool(lib.cadp_receive(self.law, self.memory, _doubles(x, self.states)))

    def aim_at(self, x: Array) -> None:
        lib.cadp_aim_at(self.law.plant, self.memory, _doubles(x, self.states))

    def start_anew(self) -> bool:
        return bool(lib.cadp_start_anew(self.memory))

    def gives_up(self) -> bool:
        return bool(lib.cadp_gives_up(self.law.plant, self.memory))

    def fallback(self) -> tuple[Array, bool]:
        """Return the command, and whether it is known."""
        u = np.zeros(self.inputs)
        return u, lib.cadp_fallback(self.law.plant, self.memory, _doubles(u, self.inputs))

    def skip(self, held: Array | None, samples: int) -> None:
        command = ffi.NULL if held is None else _doubles(held, self.inputs)
        lib.cadp_skip(self.law, self.memory, command, min(samples, 2**62))

    def forget_load(self) -> None:
        self.memory.load = ffi.new("cadp_load *")[0]

    def amend(self, command: Array) -> None:
        """Note that another controller's command goes out. No backup allowed for that."""
        if not np.array_equal(command, view(self.memory.past.sent, self.inputs)):
            lib.cadp_drop_backup(self.memory)
        lib.cadp_amend(self.law.plant, self.memory, _doubles(command, self.inputs))

    def overrule(self, command: Array, *, ends_plan: bool) -> None:
        """Note that a limit outside the step has changed the latest command."""
        lib.cadp_amend(self.law.plant, self.memory, _doubles(command, self.inputs))
        self.memory.shielded += not self.memory.acted
        self.memory.acted = True
        if ends_plan:
            self.memory.decision, self.memory.plan.tube = lib.CADP_OUTSIDE, ffi.NULL

    def copy_of_memory(self) -> Any:
        return ffi.new("cadp_memory *", self.memory[0])

    def copy_of_plan(self) -> Any:
        return ffi.new("cadp_plan *", self.memory.plan)

    def sensed(self, x: Array) -> Any:
        """Return the memory as it would be, were x the next state."""
        lib.cadp_sense(self.law, memory := self.copy_of_memory(), _doubles(x, self.states))
        return memory

    def is_safe(self, x: Array, memory: Any = None) -> bool:
        """`memory` is a copy to go by, in place of the step's own."""
        memory = memory or self.copy_of_memory()
        return bool(lib.cadp_is_safe(self.law, memory, self._work, _doubles(x, self.states)))

    @property
    def doubts(self) -> int:
        return int(lib.cadp_doubts(self.law, self.memory))

    @property
    def decision(self) -> Decision:
        return DECISIONS[self.memory.decision]  # type: ignore[no-any-return]

    @property
    def tube(self) -> Any:
        """The one in which new plans are verified, or NULL. It is valid until the next law."""
        return lib.cadp_tube_in_use(self.law, self.memory)

    @property
    def is_planned(self) -> bool:
        """Whether plans decide, and not ellipsoids."""
        return bool(lib.cadp_is_planned(self.law, self.memory))

    def certificate(self, *, newest: bool) -> int:
        """Return the serial number of the one in force, or of the newest that vouches."""
        certificates = self.law.certificates
        index = lib.cadp_in_force(certificates, ffi.addressof(self.memory.hold))
        if newest or index < 0:
            index = lib.cadp_voucher(self.law, self.memory)
        return int(certificates.all[index].serial)

    def shield(self, y: Array, wanted: Array) -> Array:
        """Run the shield alone. Outside the region of a tube, it returns what was wanted."""
        u, self._work.left = np.array(wanted, float), self.law.plant.budget
        lib.cadp_shield(
            self.law, self.memory, self._work, _doubles(y, self.size), _doubles(u, self.inputs)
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
        budget = self.law.plant.rescue
        return bool(tube and lib.cadp_any_plan(tube, self._work, budget, self.view_of(y), theta))

    def view_of(self, y: Array) -> Any:
        """Return the longer state in its own axes."""
        pose, own = ffi.addressof(self.law.plant.pose), ffi.new("cadp_view *")
        lib.cadp_view_of(pose, _doubles(y, self.size), self.size, own)
        return own

    def planned_states(self) -> Array:
        """Return the model's state at each coming step of the last plan, in that plan's axes."""
        plan, u = self.copy_of_plan(), ffi.new("double[]", self.inputs)
        states = np.zeros((plan.tube.steps if plan.tube else 0, self.states))
        nominal = view(plan.nominal.x, self.states)
        for state in states:
            state[:] = nominal
            lib.cadp_follow_plan(plan, self.memory.y, u)
        return states

    def may_rest(self, rest: Array) -> bool:
        both = _doubles(rest, self.size + self.inputs)
        return bool(lib.cadp_may_rest(self.law, self.memory, self._work, both))

    def __getstate__(self) -> tuple[Any, ...]:
        tube = self.memory.plan.tube
        plan = next(((p, _place(tube, p)) for p in self._packed if _holds(p, tube)), None)
        packed = next(p for p in self._packed if _holds(p, self.law))
        return bytes(ffi.buffer(self._host)), packed, plan

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """Each pointer is set anew."""
        data, packed, plan = state
        ffi.buffer(host := ffi.new("cadp_host *"))[:] = data
        host.law = host.memory.plan.tube = ffi.NULL
        self._packed, self._host, self._work = [], host, ffi.addressof(host.work)
        self._lay_out()
        if plan:
            self._packed.append(plan[0])
            lib.cadp_unpack(start := ffi.from_buffer(plan[0]), len(start))
            host.memory.plan.tube = ffi.cast("cadp_tube *", start + plan[1])
        self._open(host, packed)

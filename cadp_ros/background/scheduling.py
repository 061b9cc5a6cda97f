"""Work that must not hold up a control loop on the same processors."""

import ctypes
import os
import platform
import struct
import sys
from contextlib import suppress

SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # Python has no call for it
LONGEST_SLICE = 100_000_000  # nanoseconds
# The matrices are small, and a BLAS thread that spins takes a core from the control loop.
ONE_BLAS_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def give_way(thread: int = 0) -> None:
    """Let a thread, by default this one, keep its share of the processors but never its turn.

    It pre-empts nobody, and loses any real-time priority that it inherited. From Linux 6.12 on, a
    thread that wakes with a shorter slice also pre-empts it. The idle class would do that on any
    Linux, but would starve it on a busy machine.
    """
    if sys.platform != "linux":
        return
    with suppress(OSError):
        os.sched_setscheduler(thread, os.SCHED_BATCH, os.sched_param(0))
        if sys.maxsize > 2**32 and (call := SCHED_SETATTR.get(platform.machine())):
            nice = os.getpriority(os.PRIO_PROCESS, thread)
            wish = struct.pack("IIQiIQQQ", 48, os.SCHED_BATCH, 0, nice, 0, LONGEST_SLICE, 0, 0)
            ctypes.CDLL(None).syscall(call, thread, wish, 0)

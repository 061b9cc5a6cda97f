"""The compiled step, with the types that its own headers declare."""

import os
import re
import zlib
from pathlib import Path
from typing import Any

from cffi import FFI

from ...errors import InputError

FOLDER = Path(__file__).parent
HEADERS = "".join((FOLDER / name).read_text() for name in ("build.h", "law.h", "step.h", "host.h"))

ffi = FFI()
ffi.cdef(re.sub(r"^#.*", "", HEADERS, flags=re.MULTILINE) + "extern unsigned cadp_crc;")
try:
    lib: Any = ffi.dlopen(os.environ.get("CADP_STEP_LIBRARY") or str(FOLDER / "libcadp.so"))
except OSError as error:
    raise InputError(f"the compiled step is missing ({error}); install cadp_ros again") from None
if lib.cadp_crc != zlib.crc32(HEADERS.encode()):
    raise InputError("the compiled step is older than its sources; install cadp_ros again")

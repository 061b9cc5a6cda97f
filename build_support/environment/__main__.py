"""`python -m build_support.environment STEP=KEY...` takes the steps that `./run` found stale.

A step is `package` or an extra. Once it is done, its stamp receives its key.
"""

import os
import sys
import sysconfig
from pathlib import Path

from build_support import requirements
from build_support.environment.installer import Installer
from build_support.environment.jobs import Job, say
from build_support.environment.package import Package

INTERRUPTED = 130
# Some platforms have no wheels of these extras, and most commands work without them.
OPTIONAL = {"mujoco": "MuJoCo", "urdf": "Pinocchio and xacro"}
# What a demo loads, a small part of all that is installed. Matplotlib also lists its fonts.
WARM_UP = """
import contextlib, importlib
for name in '''
    scipy.linalg scipy.sparse scipy.spatial.transform matplotlib.figure yaml tqdm rosbags.typesys
    rclpy.action rclpy.lifecycle mujoco
'''.split():
    with contextlib.suppress(Exception):
        importlib.import_module(name)
"""


def install_extra(installer: Installer, name: str) -> bool:
    """Install it together with the core requirements, so that they stay consistent."""
    say(f"installing the requirements of cadp_ros[{name}]")
    wanted = ["pip", *requirements.CORE, *requirements.extras()[name]]
    return installer.install("--only-binary=mujoco", "--only-binary=pin", *wanted)


def compile_bytecode(venv: Path, *, everything: bool) -> None:
    """Do what uv leaves out, or each process of a demo would. A failure only costs that time."""
    say("compiling bytecode")
    whole = ["-m", "compileall", "-q", "-j0", sysconfig.get_path("purelib")]
    command = [sys.executable, *(whole if everything else ["-c", WARM_UP])]
    Job(command, venv / "bytecode.log", {"PYTHONDONTWRITEBYTECODE": None}).succeeds()


def update(venv: Path, keys: dict[str, str]) -> bool:
    def stamp(step: str) -> None:
        (venv / ".stamps" / step).write_text(keys[step] + "\n")

    installer = Installer(venv)
    installer.choose()
    extras = [step for step in keys if step != "package"]
    lacks_bytecode = installer.has_uv and any(extra != "compiler" for extra in extras)
    package = Package(installer)
    try:
        if "package" in keys:
            package.start()
        for extra in extras:
            if install_extra(installer, extra):
                stamp(extra)
            elif extra in OPTIONAL:
                say(f"going on without {OPTIONAL[extra]}")
            else:
                return False
        if lacks_bytecode:
            # Where Python may write bytecode, whatever else is imported compiles itself once.
            imports_much = "test" in extras or "bench" in extras
            compile_bytecode(venv, everything=imports_much and sys.dont_write_bytecode)
        if "package" in keys:
            if not package.finish():
                return False
            stamp("package")
    finally:
        package.clean_up()
    return True


if __name__ == "__main__":
    # The ROS wheels set this at Python's start; the build's environment needs its own library path.
    os.environ.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)
    try:
        done = update(Path(sys.prefix), dict(step.split("=", 1) for step in sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    sys.exit(0 if done else 1)

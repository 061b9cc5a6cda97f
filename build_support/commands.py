"""The setuptools commands that install cadp_interfaces into the same prefix as cadp_ros."""

import shutil
import sys
from distutils.command.install_data import install_data  # Provided by setuptools.
from pathlib import Path

from setuptools import Command, Distribution
from setuptools.command.develop import develop

from build_support import interfaces, toolchain

# Byte code and the files that record the staging prefix are not installed.
SKIPPED = ("*.pyc", "*.egg-info/*", "parent_prefix_path/*", "local_setup.*", "package.dsv")


class NativeDistribution(Distribution):
    """Tags a wheel with its platform when it holds the compiled interfaces."""

    def has_ext_modules(self) -> bool:
        return toolchain.missing() is None

    def has_data(self) -> bool:
        """Make editable wheels run install_data: setuptools asks for this name there."""
        return True


class InstallData(install_data):
    """Runs for wheels, editable wheels and `colcon build`."""

    def run(self) -> None:
        super().run()
        self.outfiles += install_interfaces(self)


class Develop(develop):
    """Runs for `colcon build --symlink-install`, which has an install_data of its own."""

    def run(self) -> None:
        super().run()
        install_interfaces(self)


def install_interfaces(command: Command) -> list[str]:
    """Build and install cadp_interfaces and list its files, or warn and install nothing."""
    folder = Path(command.get_finalized_command("build").build_temp, "cadp_interfaces")
    try:
        stage = interfaces.build(folder.resolve())
    except interfaces.BuildError as error:
        print(f"WARNING: cadp_interfaces was not built: {error}", file=sys.stderr)
        print("Everything but the ROS nodes works without it.", file=sys.stderr)
        return []
    install = command.get_finalized_command("install")
    installed = _copy(stage / interfaces.PYTHON_FOLDER, Path(install.install_lib))
    for name in ("include", "lib", "share"):
        installed += _copy(stage / name, Path(install.install_data, name))
    return installed


def _copy(source: Path, destination: Path) -> list[str]:
    copied = []
    for path in sorted(source.rglob("*")):
        if path.is_file() and not any(path.match(pattern) for pattern in SKIPPED):
            target = destination / path.relative_to(source)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)  # Overwriting would crash a node that has it loaded.
            shutil.copy(path, target)
            copied.append(str(target))
    return copied

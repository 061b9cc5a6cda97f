"""The setuptools commands that build the real-time step, and install cadp_interfaces beside it."""

import shutil
import sys
from distutils.command.install_data import install_data  # Provided by setuptools.
from pathlib import Path

from setuptools import Command, Distribution
from setuptools.command.build_ext import build_ext
from setuptools.command.develop import develop
from setuptools.errors import CompileError

from build_support import interfaces, step

# Byte code and the files that record the staging prefix are not installed.
SKIPPED = ("*.pyc", "*.egg-info/*", "parent_prefix_path/*", "local_setup.*", "package.dsv")


class NativeDistribution(Distribution):
    """Tags a wheel with its platform, and makes every kind of install run build_ext."""

    def has_ext_modules(self) -> bool:
        return True

    def has_data(self) -> bool:
        """Make editable wheels run install_data: setuptools asks for this name there."""
        return True


class BuildStep(build_ext):
    """Builds the step: beside its sources for an editable install, and otherwise in build_lib."""

    def run(self) -> None:
        library = step.LIBRARY if self.inplace else Path(self.build_lib, step.IN_PACKAGE)
        if self.force or not step.is_fresh(library):
            try:
                step.build(library)
            except step.BuildError as error:
                raise CompileError(str(error)) from None

    def get_outputs(self) -> list[str]:
        return [str(Path(self.build_lib, step.IN_PACKAGE))]

    def get_output_mapping(self) -> dict[str, str]:
        return dict.fromkeys(self.get_outputs(), str(step.IN_PACKAGE)) if self.inplace else {}

    def get_source_files(self) -> list[str]:
        return []  # They are package data.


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

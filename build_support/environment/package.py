"""The editable install of cadp_ros, with the build of cadp_interfaces."""

import re
import shutil
import sys
import venv

from build_support import distro, requirements
from build_support.environment.installer import Installer
from build_support.environment.jobs import Job, redacted, say

BUILD = "import sys, build_support.backend as backend; backend.build_editable(sys.argv[1])"
WARNING = re.compile(r"WARNING: cadp_interfaces was not built.*?works without it\.", re.DOTALL)


class Package:
    """uv locks an environment while it builds for it, so the wheel is built in another one."""

    def __init__(self, installer: Installer) -> None:
        self._installer = installer
        self._folder = installer.venv / "building"
        self._build: Job | None = None

    def start(self) -> None:
        """Leave the build running in the background, where there is uv."""
        if not self._installer.has_uv:
            return
        say("installing the build tools")
        venv.create(self._folder, clear=True, symlinks=True)
        python = self._folder / "bin/python"
        if self._installer.uv(requirements.BACKEND, *requirements.build(), python=python):
            changes = {
                "CADP_ROS_DISTRO": distro.chosen(),
                "PYTHONPATH": None,
                "PYTHONSAFEPATH": None,
                "PYTHONDONTWRITEBYTECODE": None,  # Each generator would compile the same modules.
            }
            log = self._installer.venv / "build.log"
            self._build = Job([python, "-c", BUILD, self._folder], log, changes)

    def finish(self) -> bool:
        """Install the wheel, or else let pip build one."""
        say("building cadp_ros and cadp_interfaces")
        if self._build and self._install_wheel(self._build):
            output = self._build.output()
        elif self._installer.pip("--verbose", "--no-deps", "--editable", "."):
            output = redacted((self._installer.venv / "pip.log").read_text(errors="replace"))
        else:
            return False
        if warning := WARNING.search(output):
            print(warning[0], file=sys.stderr)
        return True

    def clean_up(self) -> None:
        if self._build:
            self._build.join()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _install_wheel(self, build: Job) -> bool:
        if not build.succeeds() or "CMake failed" in build.output():
            self._installer.drop_uv(f"the build failed; see {build.log}")
            return False
        (wheel,) = self._folder.glob("*.whl")
        arguments = ("--no-deps", "--force-reinstall", wheel)
        # The wheel is used once, so it stays out of uv's cache.
        uncached = ("--no-cache", "--link-mode=copy")
        return self._installer.uv(*uncached, *arguments) or self._installer.pip(*arguments)

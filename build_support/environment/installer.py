"""Install with uv where it can be had and does what pip would, and with pip otherwise."""

import os
import re
import shutil
import site
import sys
from pathlib import Path

from build_support.environment import settings
from build_support.environment.jobs import Job, say

OLDEST_UV = (0, 5)  # Older releases pass over some of the variables that carry pip's settings.


class Installer:
    """Installs into the running virtual environment. After uv's first failure, pip does it all."""

    def __init__(self, venv: Path) -> None:
        self.venv = venv
        self._uv: list[str | Path] = []
        self._variables: dict[str, str] = {}

    @property
    def has_uv(self) -> bool:
        return bool(self._uv)

    def choose(self) -> None:
        """Take uv, unless the user or the environment calls for pip."""
        if os.environ.get("CADP_INSTALLER") == "pip":
            return
        if site.PREFIXES[-1] != sys.prefix:
            return self.drop_uv("uv would hide the system's packages, such as NumPy")
        pip = self._borrowed_pip() or self._own_pip()
        try:
            options, self._variables = settings.for_uv(settings.of_pip(pip), settings.given_to_uv())
        except settings.NotCarriedError as error:
            return self.drop_uv(str(error))
        if program := self._find_uv() or self._fetch_uv(pip):
            self._uv = [program, "pip", "install", "--color=never", *options]
        else:
            self.drop_uv("uv cannot be installed")

    def drop_uv(self, reason: str) -> None:
        say(f"using pip, which is slower: {reason}")
        self._uv = []

    def install(self, *arguments: str | Path) -> bool:
        return self.uv(*arguments) or self.pip(*arguments)

    def uv(self, *arguments: str | Path, python: str | Path = sys.executable) -> bool:
        if not self._uv:
            return False
        command = [*self._uv, "--python", python, *arguments]
        job = Job(command, self.venv / "uv.log", self._variables)
        if not job.succeeds():
            self.drop_uv(f"uv failed; see {job.log}")
        return self.has_uv

    def pip(self, *arguments: str | Path) -> bool:
        job = self._start_pip(self._own_pip(), *arguments)
        if job.succeeds():
            return True
        print(job.tail(), file=sys.stderr)
        say(f"pip failed; see {job.log}")
        return False

    def _start_pip(self, pip: list[str], *arguments: str | Path) -> Job:
        command = [*pip, "install", "--disable-pip-version-check", *arguments]
        return Job(command, self.venv / "pip.log")

    def _own_pip(self) -> list[str]:
        """Return the environment's pip. It starts with none, as ensurepip takes seconds."""
        if not (self.venv / "bin/pip").exists():
            command = [sys.executable, "-I", "-m", "ensurepip", "--default-pip"]
            job = Job(command, self.venv / "pip.log")
            if not job.succeeds():
                print(job.tail(), file=sys.stderr)
                say("pip cannot be set up (on Debian: apt install python3-venv)")
                raise SystemExit(1)
        return [sys.executable, "-m", "pip"]

    def _borrowed_pip(self) -> list[str] | None:
        """Return the base interpreter's pip, aimed at the environment, while that has none."""
        if (self.venv / "bin/pip").exists():
            return None
        pip = [os.path.realpath(sys.executable), "-m", "pip", "--python", sys.executable]
        return pip if Job([*pip, "--version"], self.venv / "pip.log").succeeds() else None

    def _find_uv(self) -> str | None:
        for program in filter(None, (shutil.which("uv"), shutil.which(f"{self.venv}/bin/uv"))):
            try:
                job = Job([program, "--version"], self.venv / "uv.log")
            except OSError:
                continue
            version = job.succeeds() and re.match(r"uv (\d+)\.(\d+)", job.output())
            if version and tuple(map(int, version.groups())) >= OLDEST_UV:
                return program
        return None

    def _fetch_uv(self, pip: list[str]) -> str | None:
        say("installing uv")
        requirement = "uv>={}.{}".format(*OLDEST_UV)
        self._start_pip(pip, "--only-binary", "uv", requirement).succeeds()
        return self._find_uv()

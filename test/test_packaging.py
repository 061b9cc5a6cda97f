"""The manifests agree, the requirements follow the chosen ROS, and the install is complete."""

import importlib
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from importlib.metadata import distributions
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from build_support import compiler, distro, interfaces, requirements, step, toolchain

ROOT = Path(__file__).resolve().parent.parent
EXECUTABLES = [
    "cadp",
    "cadp_controller",
    "sdp_server",
    "plant_simulator",
    "log_player",
    "bag_recorder",
]
LINUX = {"sys_platform": "linux", "platform_machine": "x86_64", "python_version": "3.12"}


def dependencies(manifest):
    return {tag.text for tag in manifest.getroot() if tag.tag.endswith("depend")}


def test_the_root_manifest_covers_the_nested_one():
    root = ElementTree.parse(ROOT / "package.xml")
    nested = ElementTree.parse(ROOT / "cadp_interfaces/package.xml")
    assert root.findtext("version") == nested.findtext("version")
    assert dependencies(nested) <= dependencies(root)


def test_run_builds_with_the_declared_backend():
    assert f'requires = ["{requirements.BACKEND}"]' in (ROOT / "pyproject.toml").read_text()


@pytest.mark.parametrize(("name", "rclpy"), [("kilted", "9.1.2"), ("jazzy", "7.1.6")])
def test_build_and_run_use_one_distribution(monkeypatch, name, rclpy):
    monkeypatch.setenv("CADP_ROS_DISTRO", name)
    run = {r.name: r.specifier for r in map(Requirement, requirements.extras()["ros"])}
    build = {r.name: r.specifier for r in map(Requirement, requirements.build())}
    assert rclpy in run["ros-rclpy"]
    assert len(run) == len(requirements.RUNTIME_WHEELS)
    assert build["ros-rclpy"] == run["ros-rclpy"]


@pytest.mark.parametrize(
    "change",
    [{"platform_machine": "aarch64"}, {"sys_platform": "darwin"}, {"python_version": "3.15"}],
)
def test_platforms_without_wheels_ask_for_none(monkeypatch, change):
    monkeypatch.setenv("CADP_ROS_DISTRO", "kilted")
    for line in requirements.extras()["ros"] + requirements.build():
        marker = Requirement(line).marker
        assert marker.evaluate(LINUX)
        assert not marker.evaluate(LINUX | change)


def test_a_sourced_ros_replaces_the_wheels(monkeypatch, tmp_path):
    (tmp_path / toolchain.GENERATORS).mkdir(parents=True)
    monkeypatch.delenv("CADP_ROS_DISTRO", raising=False)
    monkeypatch.setenv("ROS_VERSION", "2")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert requirements.extras()["ros"] == requirements.build() == []
    assert toolchain.ros_prefixes() == [tmp_path]


def test_installed_jazzy_wheels_are_kept(monkeypatch, tmp_path):
    (tmp_path / "ros_rclpy-7.1.6.dist-info").mkdir()
    monkeypatch.delenv("CADP_ROS_DISTRO", raising=False)
    monkeypatch.delenv("ROS_VERSION", raising=False)
    monkeypatch.setattr(distro.sysconfig, "get_path", lambda name: tmp_path)
    assert distro.chosen() == "jazzy"


def test_an_unknown_distribution_is_refused(monkeypatch):
    monkeypatch.setenv("CADP_ROS_DISTRO", "noetic")
    with pytest.raises(SystemExit, match="kilted, jazzy"):
        distro.chosen()


@pytest.mark.parametrize(("name", "reason"), [("none", "no ROS 2"), ("system", "compiler no-cc")])
def test_a_build_that_cannot_start_says_why(monkeypatch, tmp_path, name, reason):
    (tmp_path / toolchain.GENERATORS).mkdir(parents=True)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    monkeypatch.setenv("CADP_ROS_DISTRO", name)
    monkeypatch.setenv("CC", "no-cc")
    with pytest.raises(interfaces.BuildError, match=reason):
        interfaces.build(tmp_path / "build")


@pytest.mark.parametrize("name", EXECUTABLES)
def test_ros_executables_start_the_console_scripts(tmp_path, name):
    prefix = tmp_path / "a prefix"
    libexec = shutil.copytree(ROOT / "resource/libexec", prefix / "lib/cadp_ros")
    script = prefix / "bin" / name
    script.parent.mkdir()
    script.write_text('#!/bin/sh\necho "$1"\n')
    script.chmod(0o755)
    assert subprocess.check_output([libexec / name, "a b"], text=True) == "a b\n"


def test_a_wheel_from_the_source_archive_holds_the_step(tmp_path):
    versions = [found.version for found in distributions(name="setuptools")]
    if not versions or Version(versions[0]) < Version("70.1"):  # importing it would patch distutils
        pytest.skip("no setuptools that builds wheels")
    if not compiler.find():
        pytest.skip("no C compiler")

    def build(kind, folder):
        code = f"import sys, build_support.backend as b; b.build_{kind}(sys.argv[1])"
        variables = os.environ | {"CADP_ROS_DISTRO": "none"}
        subprocess.run(
            [sys.executable, "-c", code, tmp_path], cwd=folder, env=variables, check=True
        )

    leftovers = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install", "log")
    build("sdist", shutil.copytree(ROOT, tmp_path / "clone", symlinks=True, ignore=leftovers))
    (archive,) = tmp_path.glob("*.tar.gz")
    with tarfile.open(archive) as sources:
        assert not [name for name in sources.getnames() if name.endswith(".so")]
    subprocess.run(["tar", "xf", archive], cwd=tmp_path, check=True)
    build("wheel", tmp_path / archive.name.removesuffix(".tar.gz"))

    (wheel,) = tmp_path.glob("*.whl")
    assert not wheel.name.endswith("-any.whl")
    wanted = [step.LIBRARY, *step.SOURCE.glob("*.[ch]")]
    with zipfile.ZipFile(wheel) as contents:
        assert {str(path.relative_to(ROOT)) for path in wanted} <= set(contents.namelist())


def test_the_interfaces_are_installed_wherever_they_can_be_built():
    """A failed build only warns, so without this test the ROS tests would just skip."""
    pytest.importorskip("rclpy")
    if not shutil.which(os.environ.get("CXX", "c++")):
        pytest.skip("no compiler")
    package = importlib.import_module("cadp_interfaces")
    assert package.__file__, "cadp_interfaces was not built; `pip install -v` shows why"
    resource = "share/ament_index/resource_index/rosidl_interfaces/cadp_interfaces"
    prefix = next(p for p in Path(package.__file__).parents if (p / resource).is_file())
    sources = [*interfaces.SOURCE.glob("action/*.action"), *interfaces.SOURCE.glob("msg/*.msg")]
    assert sources
    for source in sources:
        installed = prefix / "share/cadp_interfaces" / source.relative_to(interfaces.SOURCE)
        assert installed.read_text() == source.read_text()
        module = importlib.import_module(f"cadp_interfaces.{source.parent.name}")
        type(getattr(module, source.stem)).__import_type_support__()

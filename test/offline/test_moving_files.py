"""A designed file and the files that it names can move together."""

import shutil
from pathlib import Path

import pytest
import yaml

from cadp_ros.config.files import ParameterFile
from cadp_ros.config.parameters import CONTROLLER, SIMULATOR
from cadp_ros.config.rewriting import rewritten

pytestmark = pytest.mark.usefixtures("unpainted")


def rough(folder, path):
    sections = {
        "cadp_controller": {"design": {"urdf": path}},
        "plant_simulator": {"dynamics": path},
    }
    file = folder / "rough.yaml"
    file.write_text(yaml.safe_dump({k: {"ros__parameters": v} for k, v in sections.items()}))
    return ParameterFile(file)


@pytest.mark.parametrize(
    ("given", "folder", "expected"),
    [
        ("parts/a", "{top}", "parts/a"),
        ("parts/a", "{top}/config/new", "../../parts/a"),
        ("{top}/parts/a", "{top}", "parts/a"),
        ("{top}/parts/a", "{top}/config", "{top}/parts/a"),
        ("~/a", "{top}", "~/a"),
        ("parts/a", "/another_top", "{top}/parts/a"),
        ("link/a", "{top}/config", "../link/a"),
        ("parts/a", "{top}/link", "../../parts/a"),
    ],
)
def test_a_path_is_written_for_the_new_folder(tmp_path, given, folder, expected):
    given, folder, expected = (text.format(top=tmp_path) for text in (given, folder, expected))
    (tmp_path / "deep/down").mkdir(parents=True)
    (tmp_path / "link").symlink_to("deep/down")
    tree = yaml.safe_load(rewritten(rough(tmp_path, given), {}, Path(folder)))
    assert tree["cadp_controller"]["ros__parameters"]["design"]["urdf"] == expected
    assert tree["plant_simulator"]["ros__parameters"]["dynamics"] == expected


def test_a_link_to_a_file_finds_what_lies_beside_that_file(tmp_path):
    (tmp_path / "a").touch()
    (tmp_path / "install").mkdir()
    (link := tmp_path / "install/robot.yaml").symlink_to(rough(tmp_path, "a").path)
    assert ParameterFile(link).keys(CONTROLLER)["design.urdf"] == str(tmp_path / "a")
    (tmp_path / "install/a").touch()
    assert ParameterFile(link).keys(SIMULATOR)["dynamics"] == str(tmp_path / "install/a")


def test_a_design_still_runs_after_its_project_has_moved(trolley, cadp, tmp_path):
    old, new = tmp_path / "old", tmp_path / "moved/on"
    old.mkdir()
    file = shutil.move(trolley({"design.parameter_tolerance": 0}, parameters=[2.0], steps=2), old)
    shutil.move(tmp_path / "trolley.py", old)
    assert cadp("simulate", file, "--out", old / "run")[0] == 0
    shutil.move(old, new)
    assert str(tmp_path) not in (new / "run/designed.yaml").read_text()
    assert cadp("simulate", new / "run/designed.yaml", "--out", new / "again")[0] == 0
    assert (new / "again/trace.csv").read_text() == (new / "run/trace.csv").read_text()

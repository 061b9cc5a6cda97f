"""Small URDFs, and the parameter files that name them."""

import yaml

from cadp_ros.cli.main import main
from cadp_ros.config.settings import Settings

LIMIT = '<limit lower="-2" upper="2" velocity="3" effort="60"/>'


def part(name, parent, kind="revolute", axis="0 1 0", at="0.4 0 0", more=LIMIT, mass=1.0):
    return f"""
    <link name="{name}_link">
      <inertial><origin xyz="0.2 0.01 0" rpy="0.1 0.2 0.3"/><mass value="{mass}"/>
        <inertia ixx="0.02" iyy="0.03" izz="0.04" ixy="0.001" ixz="0" iyz="0.002"/></inertial>
      <visual><geometry><mesh filename="package://absent/{name}.dae"/></geometry></visual>
    </link>
    <joint name="{name}" type="{kind}"><parent link="{parent}_link"/><child link="{name}_link"/>
      <origin xyz="{at}" rpy="0.2 0 0"/><axis xyz="{axis}"/>{more}</joint>"""


def robot(*parts):
    return f'<robot name="test"><link name="base_link"/>{"".join(parts)}</robot>'


TWO = robot(part("shoulder", "base", mass=2.0), part("elbow", "shoulder"))
HOLLOW = robot(part("shoulder", "base"), part("elbow", "shoulder").replace("inertial", "unread"))
EVERY_KIND = robot(
    part("turn", "base", "continuous", "0 0 1", more='<limit velocity="2" effort="50"/>'),
    part("bracket", "turn", "fixed"),
    part("slide", "bracket", "prismatic", "0.6 0 0.8", more=LIMIT + '<dynamics damping="40"/>'),
    part("locked", "slide", more=LIMIT.replace("-2", "0.5")),
    part("wrist", "locked", axis="1 0 0"),
    part("twin", "slide", more=LIMIT + '<mimic joint="wrist" multiplier="-2" offset="0.2"/>'),
)
ROUGH = {
    "sample_time": 0.01,
    "design.urdf": "arm.urdf",
    "design.parameter_tolerance": 0.2,
    "operating_point.state": [-0.5, 0.8],
    "cost.Q": [100, 100, 1, 1],
    "cost.R": [0.01, 0.01],
    "noise.measurement": [1e-4, 1e-4, 5e-3, 5e-3],
    "noise.input": 0.2,
}
TRUTH = {"parameters": [0.85, 1.15], "references": "0.3 0 0 0", "steps": 250}


def written(folder, urdf=TWO, simulator=TRUTH, **changes):
    keys = {key: value for key, value in (ROUGH | changes).items() if value is not None}
    (folder / keys["design.urdf"]).write_text(urdf)
    sections = {"cadp_controller": keys, "plant_simulator": simulator}
    path = folder / "rough.yaml"
    path.write_text(yaml.safe_dump({k: {"ros__parameters": v} for k, v in sections.items()}))
    return path


def draft(folder, urdf=TWO, **changes):
    return Settings.from_file(written(folder, urdf, **changes), draft=True)


def design(path, *flags):
    return main(["design", str(path), "--out", str(path.with_name("robot.yaml")), *flags])

"""Install cadp_ros with its real-time step and, where ROS and C++ exist, cadp_interfaces."""

import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

# `colcon build --symlink-install` runs a link to this file from another folder.
ROOT = Path(__file__).resolve().parent
sys.path.insert(0, str(ROOT))

from build_support import commands, requirements  # noqa: E402

MANIFEST = ElementTree.parse(ROOT / "package.xml")
SHARE = "share/cadp_ros"


def files(pattern: str) -> list[Path]:
    return sorted(path.relative_to(ROOT) for path in ROOT.glob(pattern) if path.is_file())


setup(
    name="cadp_ros",
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    install_requires=requirements.CORE,
    extras_require=requirements.extras(),
    packages=find_packages(str(ROOT), include=["cadp_ros", "cadp_ros.*"]),
    package_data={"": ["*.xml", "**/*.xml", "**/*.c", "**/*.h", "py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/cadp_ros"]),
        ("lib/cadp_ros", [str(path) for path in files("resource/libexec/*")]),
        (SHARE, ["package.xml"]),
        *(
            (f"{SHARE}/{path.parent}", [str(path)])
            for path in files("launch/*.py") + files("config/**/*")
        ),
    ],
    entry_points={
        "console_scripts": [
            "cadp = cadp_ros.cli.main:main",
            "cadp_controller = cadp_ros.nodes.main:controller",
            "sdp_server = cadp_ros.nodes.main:server",
            "plant_simulator = cadp_ros.nodes.main:simulator",
            "log_player = cadp_ros.nodes.main:player",
            "bag_recorder = cadp_ros.nodes.main:recorder",
        ]
    },
    cmdclass={
        "build_ext": commands.BuildStep,
        "develop": commands.Develop,
        "install_data": commands.InstallData,
    },
    distclass=commands.NativeDistribution,
)

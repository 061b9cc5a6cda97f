"""The setuptools build backend, with the requirements of this machine and the chosen ROS."""

from setuptools.build_meta import (
    build_editable,
    build_sdist,
    build_wheel,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

from build_support import requirements, step

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]


def get_requires_for_build_wheel(config_settings: object = None) -> list[str]:
    return requirements.build() + requirements.missing_compiler()


def get_requires_for_build_editable(config_settings: object = None) -> list[str]:
    return requirements.build() if step.is_fresh() else get_requires_for_build_wheel()

"""The examples of the robot guide, as they are printed."""

import re
from pathlib import Path


def example(route: str, language: str = "yaml") -> str:
    """Return the first block of code under that heading."""
    guide = (Path(__file__).parents[1] / "docs/robot.md").read_text()
    return str(re.findall(rf"### {route}\n.*?```{language}\n(.*?)```", guide, re.DOTALL)[0])

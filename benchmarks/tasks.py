"""The robots whose speed is measured, each designed once and kept in a folder."""

import hashlib
import tempfile
from collections.abc import Callable
from math import ceil
from pathlib import Path
from typing import Any

from cadp_ros.config.scenario import Scenario, find

from . import arms
from .robots import designed, without_turning

ROBOTS = "inverted_pendulum", "balancer", "furuta", "quadrotor"
SHIPPED = "cartpole", "quadrotor"
LEAST_SAMPLES = 1500  # so that fifteen lie beyond a 99th percentile


def kept(cache: Path, name: str, inputs: object, make: Callable[[Path], str]) -> Path:
    """Return the file that holds what `make` wrote for these inputs. It gets a scratch folder."""
    digest = hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]
    path = cache.resolve() / f"{digest}-{name}"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            path.write_text(make(Path(scratch)))
    return path


def design_of(source: Path, cache: Path, keys: dict[str, Any] | None = None) -> Path:
    """Design anew only if the file, the dynamics of the same name or the keys have changed."""
    source = source.resolve()
    texts = [path.read_text() for path in (source, source.with_suffix(".py")) if path.exists()]
    return kept(
        cache,
        source.name,
        (source, texts, keys),
        lambda scratch: designed(source, scratch / source.name, keys).read_text(),
    )


def robots(folder: Path | None, cache: Path, only: str | None = None) -> dict[str, Path]:
    """Return the designed files of a folder's robots, or else of the shipped ones."""
    names = [name for name in (ROBOTS if folder else SHIPPED) if only in (None, name)]
    if not names:
        raise SystemExit(
            f"no robot is named {only}; choose from {', '.join(ROBOTS if folder else SHIPPED)}"
        )
    sources = {name: folder / f"{name}.yaml" if folder else find(name) for name in names}
    return {name: design_of(without_turning(path, cache), cache) for name, path in sources.items()}


def ur5(cache: Path) -> Path:
    arm = arms.ARMS["UR5"]
    return kept(
        cache,
        "ur5.yaml",
        (arm, arms.robots_folder()),
        lambda scratch: arms.scenario_file(arm, scratch).read_text(),
    )


def round_of(scenario: Scenario) -> int:
    """Return the samples in one round of the task's setpoints."""
    return len(scenario.values["references"]) * scenario.values["reference_steps"]


def samples_of(scenario: Scenario) -> int:
    """Return the length of a timed run: the fewest whole rounds that are long enough."""
    return round_of(scenario) * ceil(LEAST_SAMPLES / round_of(scenario))

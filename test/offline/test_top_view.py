"""What a vehicle's run reports, and the space that the picture shows."""

from dataclasses import replace

import blimp
import numpy as np
import pytest
from matplotlib.figure import Figure

from cadp_ros.config.scenario import Scenario
from cadp_ros.config.settings import Settings
from cadp_ros.config.space import fence, height_of
from cadp_ros.offline.run_report import write_run
from cadp_ros.offline.simulation import simulate

WAYPOINTS = [[1, -1, 1, 2.5, 0], [1, 1, 1, -2.5, 0]]


@pytest.mark.parametrize("guarded", [False, True])
def test_a_run_is_shown_from_above(tmp_path, monkeypatch, guarded):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, _: figures.append(figure))
    (tmp_path / "blimp.py").write_text(blimp.SOURCE)
    settings = Settings(blimp.designed().given | {"guard": guarded, "learning.method": "none"})
    keys = {"dynamics": str(tmp_path / "blimp.py"), "references": WAYPOINTS}
    keys |= {"reference_steps": 80, "steps": 160} | (
        {"policy.kinds": ["extreme"]} if guarded else {}
    )
    run = simulate(Scenario(settings, keys))
    run = replace(run, acted=np.arange(160) % 7 == 0)
    write_run(run, tmp_path)

    (above,) = (axes for axes in figures[0].axes if axes.get_title() == "From above")
    drawn = {line.get_label(): line.get_xydata() for line in above.lines}
    x, u = run.parts.states, run.parts.commands
    acted = (u != run.proposals).any(axis=1) if guarded else run.acted
    assert (above.get_aspect(), acted.any(), run.violations) == (1, True, 0)
    assert np.array_equal(drawn["path"], x[:, :2])
    assert np.array_equal(drawn["guard acted" if guarded else "shield acted"], x[acted, :2])
    assert drawn.get("waypoints", np.zeros(0)).tolist() == [[1, -1], [1, 1]] * (not guarded)
    corners = np.vstack(above.collections[0].get_segments()).round(9)
    assert set(map(tuple, corners)) == set(blimp.CORNERS)

    errors = x - run.parts.references
    errors[:, 3] = np.angle(np.exp(1j * errors[:, 3]))
    assert run.cost == pytest.approx((errors**2 @ blimp.KEYS["cost.Q"]).sum() + (u**2).sum())
    later = replace(run, records=run.records + 4 * np.pi * (np.arange(run.records.shape[1]) == 4))
    assert (later.cost, later.violations) == (pytest.approx(run.cost), 0)


@pytest.mark.parametrize(
    ("highest", "row", "sides"),
    [
        ([np.inf, np.inf], [0, 0, 0, 0, 1], 0),
        ([np.inf, 3], [1, 0, 1, 0, 0], 2),  # a corridor, and a row that is no fence
        ([4, 3], [1, 0, 0, 0, 0], 4),  # a side beyond another
        ([np.inf, 3], [1, 1, 0, 0, 0], 3),
    ],
)
def test_each_side_of_a_fence_lies_on_one_limit_and_within_all(highest, row, sides):
    limits = {"limits.state_max": [*highest, 2, np.inf, 1], "limits.C": row}
    limits["limits.state_min"] = [-highest[0], -highest[1], 0, -np.inf, -1]
    ends = fence(Settings(blimp.KEYS | limits, draft=True), -np.ones(2), np.ones(2))
    assert (len(ends), np.isfinite(ends).all()) == (sides, True)
    for point in [*ends[:, 0], *ends[:, 1], *ends.mean(axis=1)]:
        assert max(*np.abs(point) - highest, point @ row[:2] - 5) == pytest.approx(0)


@pytest.mark.parametrize(
    ("names", "height"),
    [("px py pz", 2), ("east north up", 2), ("x y z", 2), ("px py vz", None), ("a b z", None)],
)
def test_the_height_goes_by_the_names_of_the_place(names, height):
    states = [*names.split(), "yaw", "surge"]
    keys = {"states": states, "state.fields": states, "pose.position": states[:2]}
    assert height_of(Settings(blimp.KEYS | keys, draft=True)) == height

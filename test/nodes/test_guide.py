import needs_ros  # noqa: F401
from guide import follow


def test_the_guides_example_learns_through_jitter_without_a_false_alarm(rig):
    result = follow(rig)
    assert (result["largest miss"] < 0.01, result["evaluations"] > 0) == (True, True)
    assert (result["broken"], result["pushes logged"], result["changes logged"]) == (0, 0, 0)
    assert result["guaranteed"]

from types import SimpleNamespace

import needs_ros  # noqa: F401
import numpy as np
from hidden import MASS, Truth
from std_msgs.msg import Float64MultiArray

from benchmarks.rig import Driven


def test_the_node_moves_a_mass_by_its_position_alone(rig):
    settings, rng = MASS.settings(), np.random.default_rng(0)
    driven = Driven(rig, SimpleNamespace(keys=settings.given, n=1))
    truth, references = Truth(MASS, settings), rig.publisher(Float64MultiArray, "reference")
    positions = []

    def has_settled():
        references.publish(Float64MultiArray(data=[0.6]))
        u = np.array(driven.exchange(truth.reading(rng)).data)
        assert truth.usage(u) <= 1 + 1e-9
        truth.advance(u)
        positions.append(truth.output[0])
        return len(positions) > 50 and np.allclose(positions[-50:], 0.6, atol=0.02)

    rig.until(has_settled)
    rig.until(lambda: driven.status.steps >= len(positions))
    assert driven.status.guaranteed
    assert list(driven.status.states) == ["position", "position[-1]", "force[acted -1]"]
    assert len(driven.status.gain) == 3

from contextlib import closing

import pytest


@pytest.fixture
def rig(tmp_path):
    from benchmarks.rig import Rig

    with closing(Rig(tmp_path)) as rig:
        yield rig

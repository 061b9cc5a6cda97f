from contextlib import closing

import pytest


@pytest.fixture
def rig(tmp_path):
    import warm

    from benchmarks.rig import Rig

    with closing(Rig(tmp_path, start=warm.start)) as rig:
        yield rig

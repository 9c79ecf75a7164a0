import pytest

from blocksim.model import registry


@pytest.fixture(autouse=True)
def _own_blocks_stay_in_their_test():
    before = dict(registry._registered)
    yield
    registry._registered.clear()
    registry._registered.update(before)

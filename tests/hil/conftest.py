"""What the bench's tests share."""

import pytest

from support.bench import run


@pytest.fixture(scope="session")
def demo():
    return run().result

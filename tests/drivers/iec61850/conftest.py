import pytest

from tests.support import process_bus


@pytest.fixture
def cable():
    with process_bus.cable():
        yield

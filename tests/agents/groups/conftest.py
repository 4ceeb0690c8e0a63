import pytest

from tests.support.groups import write_settings


@pytest.fixture
def config(tmp_path):
    return write_settings(tmp_path)

import pytest

from tests.report.synthetic import SyntheticStore


@pytest.fixture
def made(tmp_path):
    return SyntheticStore(tmp_path / "made")

import pytest

from torch_skl.mhn.cohort import Cohort


@pytest.fixture
def read(tmp_path):
    """Read a cohort from a file with this text or these bytes."""

    def read(content, **options):
        path = tmp_path / "cohort.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Cohort.read(path, **options)

    return read

import pytest

from fokkerfit._spelling import in_shell


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a new file and return its path."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(autouse=True)
def remedies_as_flags():
    """These tests quote the messages as they are written. `test_spelling.py` has their rewording for Python."""
    with in_shell():
        yield

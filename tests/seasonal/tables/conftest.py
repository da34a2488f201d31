import pytest

from seasonal.errors import InputError
from seasonal.tables import inspect_table
from seasonal.tables.writing import csv_text


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def understood(write):
    """The rows that `seasonal inspect --csv` would print for a file's content."""

    def understood(content, **options):
        frame = inspect_table(write(content), **options).to_frame()
        return csv_text(frame.round({"temperature": 6, "rainfall": 6})).splitlines()[1:]

    return understood


@pytest.fixture
def refusal(write):
    """The message with which a file is refused on purpose."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            inspect_table(write(content), **options)
        assert caught.value.__cause__ is None
        return str(caught.value)

    return refusal

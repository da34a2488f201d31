"""The data sets that ship with the library."""

from pathlib import Path

from seasonal.errors import unknown


def example_path(name: str) -> Path:
    """The file of a shipped data set, such as "malawi".

    Args:
        name: the data set's name, in any case.

    Returns:
        The path of its CSV file.

    Example:
        >>> example_path("malawi").name
        'malawi.csv'
    """
    package = Path(__file__).resolve().parents[1]
    folder = package / "_data" if (package / "_data").is_dir() else package.parent / "data"
    files = {path.stem: path for path in sorted(folder.glob("*.csv"))}
    if name.lower() not in files:
        raise unknown("example", name, files)
    return files[name.lower()]

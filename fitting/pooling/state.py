"""How far pooling has come, and pool.json, from which it resumes."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fitting.problem.common import CommonPrior
from fitting.saving.folders import check_folder, write_files
from fitting.saving.storage import SURVEYS, json_text

from .sites import Member, Shared

FILE = "pool.json"
FORMAT_VERSION = 1


@dataclass
class Pool:
    """The arrays have an entry for each of the shared coordinates, the `labels`.

    Attributes:
        inputs: a digest of all that was asked.
        surveyed: whether there are surveys of the whole.
        failures: why each location that is not a member could not be fitted.
        mean, sd: of the common values.
        spread: of the locations about them.
        step, damping: the last change in `mean`, and the share of the next that is taken.
        priors: each member's for the next round or, once `finished`, for its own fit.
        unlike: the coordinates in which a member is far from the others.
    """

    inputs: str = ""
    rounds: int = 0
    finished: bool = False
    settled: bool = False
    surveyed: bool = False
    level: str = ""
    labels: list[str] = field(default_factory=list)
    mean: np.ndarray = field(default_factory=lambda: np.zeros(0))
    sd: np.ndarray = field(default_factory=lambda: np.zeros(0))
    spread: np.ndarray = field(default_factory=lambda: np.zeros(0))
    step: np.ndarray = field(default_factory=lambda: np.zeros(0))
    damping: float = 1.0
    unlike: dict[str, list[str]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    members: dict[str, Member] = field(default_factory=dict)
    priors: dict[str, CommonPrior] = field(default_factory=dict)

    @property
    def teachers(self) -> list[str]:
        return sorted(place for place, member in self.members.items() if member.teaches)

    def save(self, folder: Path | None) -> None:
        if folder is not None:
            document = {"format_version": FORMAT_VERSION, **vars(self)}
            write_files(folder, {FILE: json_text(document)}, overwrite=True)


def _member(saved: dict[str, Any]) -> Member:
    shared = {label: Shared(*map(float, numbers)) for label, numbers in saved["shared"].items()}
    values = {k: np.array(v) if isinstance(v, list) else v for k, v in saved["values"].items()}
    return Member(**{**saved, "free": tuple(saved["free"]), "shared": shared, "values": values})


def written(folder: Path) -> list[str]:
    """The files that an earlier pool has left there, beside the summary and the report."""
    try:
        surveyed = json.loads((folder / FILE).read_text(encoding="utf-8"))["surveyed"]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [FILE, SURVEYS] if surveyed else [FILE]


def resumed(folder: Path | None, inputs: str, overwrite: bool) -> Pool:
    """The folder's pool if it is of these very inputs, or a new one. Any other is refused."""
    if folder is None:
        return Pool(inputs)
    try:
        saved = json.loads((folder / FILE).read_text(encoding="utf-8"))
        if not overwrite and (saved.pop("format_version"), saved["inputs"]) == (
            FORMAT_VERSION,
            inputs,
        ):
            arrays = ("mean", "sd", "spread", "step")
            saved |= {name: np.array(saved[name], float) for name in arrays}
            saved["members"] = {place: _member(m) for place, m in saved["members"].items()}
            saved["priors"] = {place: CommonPrior.of(p) for place, p in saved["priors"].items()}
            return Pool(**saved)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    check_folder(folder, [FILE], overwrite)
    return Pool(inputs)

"""Dated interventions as the rest of the library sees them: one checked record for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from seasonal.errors import InputError, unknown

INTERVENTIONS = ("bed_nets", "spraying", "larviciding", "drug_rounds", "mass_drug_administration")


@dataclass(frozen=True)
class Campaign:
    """One row of a table of campaigns. What the table leaves blank is None, or empty text.

    Attributes:
        date, end: its first day, and the day after its last.
        coverage, resistance, efficacy: shares from 0 to 1.
        location: empty if it is in every location.
        product, ages: as they were written.
        half_life: in days.
        cost: of the whole campaign in one location, in any currency.
    """

    date: np.datetime64
    intervention: str
    coverage: float
    end: np.datetime64 | None = None
    location: str = ""
    product: str = ""
    resistance: float | None = None
    ages: str = ""
    efficacy: float | None = None
    half_life: float | None = None
    cost: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "date", np.datetime64(self.date).astype("datetime64[D]"))
        if self.end is not None:
            object.__setattr__(self, "end", np.datetime64(self.end).astype("datetime64[D]"))
        if self.intervention not in INTERVENTIONS:
            raise unknown("intervention", self.intervention, INTERVENTIONS)
        for name in ("coverage", "resistance", "efficacy"):
            share: Any = getattr(self, name)
            if share is not None and not 0 <= share <= 1:
                raise InputError(f"{self} has a {name} of {share:g}. Give a share from 0 to 1.")
        if self.end is not None and self.end <= self.date:
            raise InputError(f"{self} ends before it starts. Correct its dates.")
        if self.half_life is not None and not self.half_life > 0:
            raise InputError(f"{self} has a half_life of {self.half_life:g}. Give it in days.")
        if self.cost is not None and not 0 <= self.cost < np.inf:
            raise InputError(f"{self} has a cost of {self.cost:g}. Give 0 or more.")

    def __str__(self) -> str:
        place = f" in {self.location}" if self.location else ""
        return f"The {self.intervention} campaign of {self.date}{place}"


@dataclass(frozen=True)
class Campaigns:
    """A table of them, with the notes that reading it gave."""

    rows: tuple[Campaign, ...] = ()
    notes: tuple[str, ...] = ()

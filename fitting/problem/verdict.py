"""A finding about a fit, as a record. `reports.cautions` puts it into words."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Verdict:
    """One reason to read a fit with care.

    Attributes:
        code: the kind of finding, such as "prior_conflict". The manual lists them all.
        subjects: the parameters, dates or variables that it is about.
        numbers: the figures that it rests on, by name.
        series: the one that it is about, in a fit to several.
    """

    code: str
    subjects: tuple[str, ...] = ()
    numbers: dict[str, float] = field(default_factory=dict)
    series: str = ""


def verdict(code: str, *subjects: object, **numbers: float) -> Verdict:
    return Verdict(code, tuple(map(str, subjects)), {k: float(v) for k, v in numbers.items()})

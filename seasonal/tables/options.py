"""The overrides for each guess that the readers make."""

import codecs
import datetime
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypedDict, cast

from seasonal.errors import InputError, unknown

from .units import parse_rainfall_unit, parse_temperature_unit

_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}
_DECIMALS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}
_WEEKS = {"iso": "iso", "mmwr": "mmwr", "cdc": "mmwr", "jan1": "jan1", "excel": "excel"}
_BINS = {"day": "day", "week": "week", "month": "month"}


def _option(text: str) -> Any:
    return field(default=None, metadata={"help": text})


def flag(name: str) -> str:
    """The command-line spelling of an option."""
    return "--covariate" if name == "covariates" else "--" + name.replace("_", "-")


def split_covariate(text: str) -> tuple[str, str]:
    """The name and the column of `COLUMN` or `NAME=COLUMN`.

    An equals sign in brackets or in `<=`, as in "Sprayed (1=yes)", is part of the column's name.
    """
    renamed = re.fullmatch(r"([^=(\[]*)(?<![<>])=(.*)", text, re.DOTALL)
    name, column = renamed.groups() if renamed else (text, text)
    return name.strip(), column.strip()


def _covariates(given: object) -> tuple[str, ...] | None:
    """The covariates asked for, each once."""
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    chosen: dict[str, str] = {}
    for text in cast(Iterable[object], given) if several else [given]:
        if not isinstance(text, str) or not all(split_covariate(text)):
            raise InputError(f"--covariate takes COLUMN or NAME=COLUMN, not {text!r}.")
        name, column = split_covariate(text)
        if (weather := name.lower()) in ("temperature", "rainfall"):
            raise InputError(
                f"A covariate cannot be named {name!r}. Read the {weather} with "
                f"--{weather}-column {column!r}, or give the covariate another name: "
                "--covariate NAME=COLUMN."
            )
        if split_covariate(chosen.setdefault(name, text.strip()))[1] != column:
            raise InputError(f"--covariate gives the name {name!r} to two columns. Rename one.")
    return tuple(chosen.values()) or None


def split_condition(text: str) -> list[tuple[str, str]]:
    """Each way to read `COLUMN=VALUE`, since both may hold an equals sign. `>=` is not one."""
    signs = [sign.start() for sign in re.finditer(r"(?<![<>!])=", text)]
    splits = [(text[:at].strip(), text[at + 1 :].strip()) for at in signs]
    return [(column, value) for column, value in splits if column and value]


def _one_or_several(given: object) -> list[object]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _as_cell(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)


def _conditions(given: object) -> tuple[str, ...] | None:
    """The conditions of `where`, each once, as `COLUMN=VALUE`."""
    if isinstance(given, Mapping):
        given = [
            f"{column}={_as_cell(value)}"
            for column, values in given.items()
            for value in _one_or_several(values) or [None]
        ]
    conditions = []
    for text in _one_or_several(given):
        if not isinstance(text, str) or not split_condition(text):
            raise InputError(f"--where takes COLUMN=VALUE, such as sex=female, not {text!r}.")
        conditions.append(text.strip())
    return tuple(dict.fromkeys(conditions)) or None


class ReadKeywords(TypedDict, total=False):
    """The keywords that the readers take, before `ReadOptions` checks them."""

    location: str | None
    cases_column: str | None
    time_column: str | None
    location_column: str | None
    population_column: str | None
    temperature_column: str | None
    rainfall_column: str | None
    temperature_unit: str | None
    rainfall_unit: str | None
    weeks: Literal["iso", "mmwr", "cdc", "jan1", "excel"] | None
    day_first: bool | None
    date_marks: Literal["start", "end"] | None
    sheet: str | int | None
    encoding: str | None
    separator: str | None
    decimal: Literal[".", ",", "point", "dot", "comma"] | None
    covariates: str | Sequence[str] | None
    count_by: Literal["day", "week", "month"] | None
    add_over: str | None
    completeness_column: str | None
    where: Mapping[str, object] | str | Sequence[str] | None


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Whatever is None is worked out from the file."""

    location: str | None = _option("Read only this location.")
    cases_column: str | None = _option(
        "The column of cases, or an indicator or a group in a long file. 'a+b' adds two columns."
    )
    time_column: str | None = _option(
        "The column of dates or periods. Name several with commas: 'year,week'."
    )
    location_column: str | None = _option(
        "The column of place names. Name several with commas: 'province,district'."
    )
    population_column: str | None = _option("The column of population, or 'none'.")
    temperature_column: str | None = _option(
        "The column of mean temperature, a 'minimum,maximum' pair, or 'none'."
    )
    rainfall_column: str | None = _option("The column of rainfall, or 'none'.")
    temperature_unit: str | None = _option("C, F, K, or 0.1C for tenths of a degree.")
    rainfall_unit: str | None = _option(
        "mm, cm, m, in or 0.1mm for each row's total; a rate such as mm/day or in/month."
    )
    weeks: str | None = _option(
        "How weeks are numbered: iso (from Monday), mmwr (from Sunday), jan1 (from 1 January) "
        "or excel (as WEEKNUM)."
    )
    day_first: bool | None = _option("Whether 01/02/2020 is 1 February or 2 January.")
    date_marks: str | None = _option("Whether a row's date is the start or the end of its period.")
    sheet: str | None = _option("The sheet of a workbook, by name or by number from 1.")
    encoding: str | None = _option("The text encoding, such as utf-8 or cp1252.")
    separator: str | None = _option("The character between cells, or 'tab' or 'space'.")
    decimal: str | None = _option("The decimal mark: '.' or ','.")
    covariates: tuple[str, ...] | None = _option(
        "A column of another driver, such as humidity: COLUMN, or NAME=COLUMN to rename it."
    )
    count_by: str | None = _option("Each row is one patient: count them by day, week or month.")
    add_over: str | None = _option(
        "Add up the rows of a period that differ in these columns: 'age,sex', or 'all'."
    )
    completeness_column: str | None = _option(
        "The column of the share of reports received: fractions, or percentages marked %."
    )
    where: tuple[str, ...] | None = _option(
        "Keep only the rows with this value in this column. Repeat for more."
    )

    def __post_init__(self) -> None:
        lists = {"covariates": _covariates, "where": _conditions}
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None and option.name != "day_first":
                tidy = lists[option.name](value) if option.name in lists else str(value)
                object.__setattr__(self, option.name, tidy)
        if self.day_first not in (None, True, False):
            raise InputError(f"day_first must be True, False or None, not {self.day_first!r}.")
        self._choose("weeks", _WEEKS)
        self._choose("count_by", _BINS)
        self._choose("decimal", _DECIMALS)
        self._choose("date_marks", {"start": "start", "end": "end"})
        if self.separator is not None:
            separator = _SEPARATORS.get(self.separator.lower(), self.separator)
            if len(separator) != 1 or separator in '"\r\n\0' or not separator.isascii():
                raise InputError(
                    f"--separator must be one character, 'tab' or 'space', not {separator!r}."
                )
            object.__setattr__(self, "separator", separator)
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, ValueError):
                usual = ["utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "cp850", "mac-roman"]
                raise unknown("--encoding", self.encoding, usual) from None
        if self.temperature_unit is not None:
            parse_temperature_unit(self.temperature_unit)
        if self.rainfall_unit is not None:
            parse_rainfall_unit(self.rainfall_unit)

    def _choose(self, name: str, choices: Mapping[str, str]) -> None:
        value = getattr(self, name)
        if value is not None:
            if value.strip().lower() not in choices:
                raise unknown(flag(name), value, choices)
            object.__setattr__(self, name, choices[value.strip().lower()])

    @classmethod
    def from_keywords(cls, options: Mapping[str, Any]) -> "ReadOptions":
        """The options, with an `InputError` for a keyword that is not one."""
        names = [option.name for option in fields(cls)]
        for name in options:
            if name not in names:
                raise unknown("option", name, names)
        return cls(**options)

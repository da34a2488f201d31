"""Which of a grid's variables are its temperature and its rain."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from seasonal import InputError
from seasonal.internal import CHECK, unknown, words
from seasonal.internal import role as role_of

_OWN_NAMES = {"air": "temperature", "tmn": "minimum", "tmx": "maximum", "prate": "rainfall"}
_EXTREMES = ("minimum", "maximum")
_ROLES = ("temperature", *_EXTREMES, "rainfall")
_STANDARD_RAIN = re.compile(
    r"(lwe_)?(thickness_of_)?(precipitation|rainfall)(_amount|_flux|_rate)?"
)
_ABOUT = re.compile(  # of a number that describes the weather, and is not the weather
    r"anomal|error|uncertain|deviation|\bstd|spread|quality(?! c)|number of|\bcounts?\b|\bcnt|"
    r"fraction|frequency|probabilit|index|weights?\b|precipitable|\btype"
)
_PART = re.compile(r"convective|large scale|stratiform|shower|snow|solid|frozen")
_OF_AIR = re.compile(r"\b(air|2 ?m|2 met\w+|near surface|mean|min\w*|max\w*)\b")
_NOT_AIR = re.compile(
    r"\b(soil|sea (surface|water|ice)|skin|dew|dewpoint|bulb|land surface(?! air)|potential|"
    r"day ?time|night ?time)\b"
)
_WET = re.compile(r"\brain|precip|\bprec|shower")


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable, in one file or in several that follow each other in time."""

    name: str
    files: list[Any]
    role: str | None
    rank: int  # 0 where the name alone gives the role, and more for weaker evidence

    @property
    def attrs(self) -> dict[str, Any]:
        return self.files[0][self.name].attrs


def description(attrs: dict[str, Any]) -> str:
    return str(attrs.get("long_name") or attrs.get("description") or "")


def _text(name: str, attrs: dict[str, Any]) -> str:
    return " ".join(words(f"{name} {attrs.get('standard_name', '')} {description(attrs)}"))


def time_methods(attrs: dict[str, Any]) -> list[str]:
    """What `cell_methods` says was done along time, in order, short of averaging over years."""
    text = re.sub(r"\(.*?\)", "", str(attrs.get("cell_methods", "")).lower())
    found = re.findall(r"\b(?:\w*time|t|day|month): *(?:\w+: *)*(\w+)( over years)?", text)
    return [method for method, over_years in found if not over_years]


def _role(name: str, data: Any) -> tuple[str | None, int]:
    attrs = data[name].attrs
    standard, text = str(attrs.get("standard_name", "")).strip(), _text(name, attrs)
    by_name = _OWN_NAMES.get(name.lower()) or role_of(name)
    by_standard = "rainfall" if _STANDARD_RAIN.fullmatch(standard) else None
    by_standard = "temperature" if standard == "air_temperature" else by_standard
    by_words = role_of(description(attrs))
    evidence = [by_name if len(words(name)) == 1 else None, by_standard, by_name, by_words]
    rank = next((k for k, role in enumerate(evidence) if role in _ROLES), None)
    if rank is None or _ABOUT.search(text):
        return None, 0
    if evidence[rank] == "rainfall":
        extreme = {*_EXTREMES} & {*time_methods(attrs)}
        whole = rank == 0 or not _PART.search(text) or "total" in text
        return ("rainfall" if whole and not extreme else None), rank
    vague = rank == 3 and (standard == "surface_temperature" or not _OF_AIR.search(text))
    if vague or _NOT_AIR.search(text):
        return None, 0
    said = {by_name, by_words, *time_methods(attrs), str(attrs.get("statistic", "")).lower()}
    said |= {role for role in _EXTREMES if role[:3] in name.lower()}  # as in MERRA's T2MMAX
    if sum(v.ndim > 2 for v in data.data_vars.values()) == 1:
        # A daily maximum of ERA5 is still t2m, and only the name of its file tells.
        said.add(role_of(Path(data.encoding.get("source", "")).stem))
    extremes = [role for role in _EXTREMES if role in said]
    return (extremes[0] if len(extremes) == 1 else "temperature"), rank


def catalogue(files: list[Any]) -> list[Variable]:
    found: dict[tuple[str, str | None], Variable] = {}
    for data in files:
        for name, array in data.data_vars.items():
            if array.ndim and array.dtype.kind in "iuf" and not re.search("bnds|bounds", name):
                role, rank = _role(name, data)
                found.setdefault((name, role), Variable(name, [], role, rank)).files.append(data)
    return [*found.values()]


def _listed(variables: list[Variable]) -> str:
    return ", ".join(repr(v.name) for v in variables) or "no variables"


def _named(variables: list[Variable], text: str, joint: str) -> list[Variable]:
    known = [v.name for v in variables]
    asked = [text] if text in known else [name.strip() for name in text.split(joint)]
    for name in asked:
        if name not in known:
            raise unknown("variable", name, known)
    return [v for v in variables if v.name in asked]


def _best(variables: list[Variable], role: str, kind: str) -> list[Variable]:
    """The one variable with the best claim to a role, if any has a claim."""
    found = [v for v in variables if v.role == role]
    found = [v for v in found if v.rank == min(v.rank for v in found)]
    if len(found) > 1:
        raise InputError(
            f"Cannot tell which of {_listed(found)} is the {kind}. Name it with --{kind}-column."
        )
    return found


def temperature(variables: list[Variable], chosen: str | None, notes: list[str]) -> list[Variable]:
    """The mean temperature, or the minimum and maximum whose midpoint stands for it."""
    if chosen is not None:
        found = _named(variables, chosen, ",")
        if len(found) > 2:
            raise InputError("--temperature-column takes a mean, or a 'minimum,maximum' pair.")
    else:
        found = _best(variables, "temperature", "temperature")
        if not found or found[0].rank > 0:
            pair = [v for role in _EXTREMES for v in _best(variables, role, "temperature")]
            found = pair if not found or (len(pair) == 2 and found[0].rank == 3) else found
    if not found:
        raise InputError(
            f"Found no mean air temperature among {_listed(variables)}. Name it with "
            "--temperature-column, or add its file with --climate (in Python, pass a list)."
        )
    if len(found) == 2:
        notes.append(f"The temperature is the midpoint of {found[0].name!r} and {found[1].name!r}.")
    if (role := found[0].role) in _EXTREMES and all(v.role == role for v in found):
        other = _EXTREMES[role == "minimum"]
        problem = f"{found[0].name!r} is a {role} temperature, and the model needs the mean"
        cure = f"Add the file of the mean or the {other} with --climate (in Python, pass a list)"
        if chosen is None:
            raise InputError(
                f"{problem}. {cure}, or name the pair with --temperature-column MINIMUM,MAXIMUM."
            )
        notes.append(f"{CHECK}{problem}. It was used as the mean, as asked. {cure}.")
    return found


def rainfall(variables: list[Variable], chosen: str | None, notes: list[str]) -> list[Variable]:
    """The rain, or the parts that add up to it. Whatever else looks like rain is noted."""
    found = _named(variables, chosen, "+") if chosen else _best(variables, "rainfall", "rainfall")
    texts = {v: _text(v.name, v.attrs) for v in variables if v not in found}
    rest = [v for v, text in texts.items() if v.role == "rainfall" or _WET.search(text)]
    how = "Choose with --rainfall-column NAME, or add parts with NAME+NAME"
    if rest and not found:
        raise InputError(
            f"{_listed(rest)} may be rain, but not plainly the whole of it. {how}. To go "
            "without rain, set --rainfall-column none."
        )
    if len(found) > 1:
        notes.append(f"The rainfall is the sum of {_listed(found)}.")
    if rest:
        # Precipitation includes its parts, but "rain" may be just one of them.
        whole = not re.match("rain", found[0].name.lower())
        rivals = [v for v in rest if v.role == "rainfall" or not (whole or _ABOUT.search(texts[v]))]
        notes.append(
            f"{CHECK * bool(rivals and not chosen)}The rainfall is {_listed(found)}, and "
            f"{_listed(rest)} went unused. {how}."
        )
    return found

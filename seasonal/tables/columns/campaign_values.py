"""The cells of a table of campaigns: interventions, shares, half-lives, costs and ages."""

import re

import numpy as np

from seasonal.tables import events, names
from seasonal.tables.campaigns import INTERVENTIONS
from seasonal.tables.context import Context
from seasonal.tables.grid import Column, Exact, Table
from seasonal.tables.time.stamps import month_number, stamp

from . import shares
from .numbers import Numbers, is_missing

_SPELLINGS = {
    "bed_nets": r"(longlasting)?(insecticidal|(insecticide)?treated)?(bed|mosquito)?nets?|itns?|"
    r"llins?|mii|milda?|moustiquaires?|mosquite?i?ros?",
    "spraying": r"irs|(indoor)?(residual)?spray(s|ing)?|pid",
    "larviciding": r"larvicid(es?|ing)|lsm|larvalsourcemanagement",
    "drug_rounds": r"smc|seasonal(malaria)?chemoprevention|drugrounds?|cps",
    "mass_drug_administration": r"mda|massdrugadministration",
}
_UNITS = {
    "d day days jours dias": 1.0,
    "week weeks wk wks semaines semanas": 7.0,
    "month months mo mois meses": 365.25 / 12,
    "y year years yr yrs ans annees anos": 365.25,
}
DAYS_IN = {word: days for words, days in _UNITS.items() for word in words.split()}
_CODES = (
    "usd eur gbp chf cfa fcfa xof xaf mwk mk zmw kes ksh tzs tsh ugx ngn ghs mzn etb rwf zar inr "
    "brl dollars euros"
)
CURRENCIES = frozenset(_CODES.split())
_CURRENCY = re.compile(
    rf"(?:us ?|r)?\$|[£¥\u20a0-\u20bf]|(?<![a-z])(?:{'|'.join(_CODES.split())})(?![a-z])",
    re.IGNORECASE,
)
_SHARES = ("coverage", "resistance", "efficacy")


def intervention(text: str) -> str | None:
    """The intervention that a cell names. Words in brackets must name the same one."""
    found = set()
    for part in re.split(r"[()/]", text[:200]):
        if key := "".join(names.words(part)):
            fits = (name for name, spelling in _SPELLINGS.items() if re.fullmatch(spelling, key))
            found.add(next(fits, None))
    return found.pop() if len(found) == 1 else None


def read_values(found: dict[str, Column], table: Table, context: Context) -> dict[str, list]:
    """Each row's value for each of these fields of `Campaign`."""
    values = {"intervention": _interventions(found["intervention"])}
    figures = {role: shares.figures(found[role]) for role in _SHARES if role in found}
    if "half_life" in found:
        figures["half_life"] = found["half_life"].rewritten(lambda text: _split_unit(text)[0])
    if "cost" in found:
        figures["cost"] = found["cost"].rewritten(_without_currency)
    numbers = Numbers(figures.values(), table, context)
    for role, bare in figures.items():
        if role == "half_life":
            read = _half_lives(found[role], bare, numbers, context)
        elif role == "cost":
            read = _costs(found[role], bare, numbers, context)
        else:
            read = _shares(found[role], role, numbers, context)
        values[role] = [None if np.isnan(value) else value for value in read.tolist()]
    if "product" in found:
        values["product"] = _as_written(found["product"], "its name")
    if "ages" in found:
        values["ages"] = _ages(found["ages"], context)
    return values


def _interventions(column: Column) -> list:
    column.refuse(
        ~column.where(intervention),
        f"is not a known intervention. Write one of {', '.join(INTERVENTIONS)}; or ITN, IRS, "
        "LSM, SMC or MDA. Give each a row of its own.",
    )
    known = [intervention(text) for text in column.texts]
    return [known[i] for i in column.index]


def _shares(column: Column, role: str, numbers: Numbers, context: Context) -> np.ndarray:
    values, percent = shares.read(column, role, "Give a share from 0% to 100%.", numbers, context)
    if role == "coverage":
        column.refuse(
            np.isnan(values), "gives no coverage. Write it as 0.8 or 80%, or delete the row."
        )
    if percent.any() and (whole := ~percent & (values == 1)).any():
        context.warn(
            f"{column.cite(int(whole.argmax()))} has no % as other rows do, and was read as 100%. "
            "Write 1% or 100%."
        )
    return values


def _split_unit(text: str) -> tuple[str, float | None]:
    """The figure of a cell such as "6 months", and the days in its unit if it has one."""
    match = re.fullmatch(r"(.*\d) ?([a-z]+)\.?", names.fold(text))
    return (match[1], DAYS_IN[match[2]]) if match and match[2] in DAYS_IN else (text, None)


def _header_unit(column: Column) -> str | None:
    return next((word for word in names.words(column.name)[::-1] if word in DAYS_IN), None)


def _half_lives(column: Column, bare: Column, numbers: Numbers, context: Context) -> np.ndarray:
    """In days, by the unit of the cell or else of the header."""
    unit = _header_unit(column)
    usual = DAYS_IN[unit or "days"]
    if usual != 1:
        context.note(f"Converted {column.name!r} to days, at {usual:g} days each.")
    endless = column.where(lambda text: text.lower() == "inf")
    # As a "count", 999 is a value and not a code for a missing one.
    values = np.where(endless, np.inf, numbers.read(bare.blanked(endless), "count"))
    column.refuse(values <= 0, "is not above 0. Give the half-life in days, or leave it empty.")
    days = np.array([_split_unit(text)[1] or usual for text in column.texts])
    return values * days[column.index]


def _without_currency(text: str) -> str:
    if isinstance(text, Exact):
        return text
    at_an_edge = rf"^(?:{_CURRENCY.pattern})|(?:{_CURRENCY.pattern})$"
    return re.sub(at_an_edge, "", text, flags=re.IGNORECASE).strip()


def _costs(column: Column, bare: Column, numbers: Numbers, context: Context) -> np.ndarray:
    values = numbers.read(bare, "count")
    column.refuse(values < 0, "is a negative cost. Correct it, or leave it empty.")
    signs = {sign.upper() for text in column.texts for sign in _CURRENCY.findall(text)}
    if len(signs) > 1:
        context.warn(
            f"{column.name!r} has several currency signs ({', '.join(sorted(signs))}), and none "
            "was converted. Give every cost in one currency."
        )
    return values


def _is_date(text: str) -> bool:
    """Whether a cell is what a spreadsheet makes of 5-10: 2020-05-10 or 10-May."""
    found = stamp(text)
    if found is not None and found.kind in ("day", "dmy"):
        return True
    parts = re.split("[-/]", text)
    return len(parts) == 2 and any(map(str.isdigit, parts)) and any(map(month_number, parts))


def _as_written(column: Column, example: str) -> list:
    column.refuse(
        column.where(_is_date),
        "is a date, which a spreadsheet may have made of what was typed. Format the column as "
        f"text, and write {example} again.",
    )
    return events.texts(column.blanked(column.where(is_missing))).tolist()


def _ages(column: Column, context: Context) -> list:
    column.refuse(
        column.where(re.compile(r"-\d+|\d{5}(\.0)?").fullmatch),
        "is not a range of ages. A spreadsheet may have made a date or a sum of it. Format the "
        "column as text, and write a range such as 5-10.",
    )
    texts = _as_written(column, "a range such as 5-10")
    unit = _header_unit(column)
    if unit is None or DAYS_IN[unit] == DAYS_IN["years"]:
        return texts
    context.note(f"Read the ages in {column.name!r} as {unit}, where a cell has no unit.")
    return [f"{text} {unit}" if _lacks_unit(text) else text for text in texts]


def _lacks_unit(ages: str) -> bool:
    words = set(re.findall("[a-z]+", names.fold(ages)))
    return any(map(str.isdigit, ages)) and not words & {"m", *DAYS_IN}

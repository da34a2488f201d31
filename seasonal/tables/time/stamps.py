"""The shape of one cell that names a time. What one cell leaves open, its column decides."""

import re
from difflib import SequenceMatcher
from functools import lru_cache
from typing import NamedTuple

from seasonal.tables.names import fold, is_summary

_MONTH_NAMES = [
    "january janvier janeiro enero",
    "february fevrier fevereiro febrero",
    "march mars marco marzo",
    "april avril abril",
    "may mai maio mayo",
    "june juin junho junio",
    "july juillet julho julio",
    "august aout agosto",
    "september septembre setembro septiembre setiembre",
    "october octobre outubro octubre",
    "november novembre novembro noviembre",
    "december decembre dezembro diciembre",
]
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
}
WEEK_WORD = r"(?:epi ?)?(?:weeks?|wk|w|ew|semaine|semana|sem|se|s)"
QUARTER_WORD = r"(?:quarter|qtr|q|trimestre|trim|t)"
_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_FILLERS = {"de", "del", "of", "du", "st", "nd", "rd", "th", "er", "o"}

_CLOCK = re.compile(
    r"(?:t|,? )(\d\d?)[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.? ?m\.?)?"
    r" ?(?:z|utc|gmt)?(?:[+-]\d\d(?::?\d\d)?)?$"
)
_YMD = re.compile(r"(\d{4})[-/. ] ?(\d\d?)[-/. ] ?(\d\d?)\.?")
_DMY = re.compile(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4}|\d\d)")
_FULL_DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d{8}"
_JOINT = r"to|au|a|al|ate|hasta|-|–|—"
_TWO_DATES = re.compile(rf"(?:.*[ (])?({_FULL_DATE}) ?(?:/|--|_|{_JOINT}) ?({_FULL_DATE})\)?")


class Stamp(NamedTuple):
    """A kind, and the numbers that go with it.

    - "day": year, month, day
    - "dmy": three numbers as written, of which the first two may be either way round
    - "months": year, first month, how many; the year has two digits in `Jan-15`
    - "pair": year and a number that is a month or a week
    - "week": year, number, how many, first weekday (0 is Monday) or -1 if the cell does not say
    - "weekday": year, ISO week, and the day in it from 1
    - "half": year and the n of `2023Sn`, a half year in DHIS2 and a week in French
    - "number": a bare number
    - "range": nothing but `ends`
    """

    kind: str
    parts: tuple[float, ...] = ()
    seconds: int = 0
    ends: tuple["Stamp", ...] = ()


def month_number(text: str) -> int | None:
    """The month that a name, or a number with a name such as `01-Jan`, stands for."""
    name = re.fullmatch(r"(?:(\d\d?)[-. ]+)?([a-z]+)\.?", fold(text))
    number = MONTHS.get(name[2]) if name else None
    return number if name and (name[1] is None or int(name[1]) == number) else None


def misspelt_month(word: str) -> str | None:
    """The English name of the only month that a word such as Jly or Febuary can stand for."""
    word = fold(word)
    if not (3 <= len(word) <= 12 and word.isalpha()) or word in MONTHS or is_summary(word):
        return None
    near = {
        month
        for name, month in MONTHS.items()
        if name[0] == word[0]
        and (re.match(".*".join(word), name) or SequenceMatcher(None, word, name).ratio() >= 0.8)
    }
    return _MONTH_NAMES[near.pop() - 1].split()[0].title() if len(near) == 1 else None


@lru_cache(maxsize=1 << 12)
def stamp(text: str) -> Stamp | None:
    """The shape of a cell, or None if it does not look like a time."""
    if len(text) > 80 or not any(map(str.isdigit, text)):
        return None
    text = fold(text).rstrip("*")
    if re.fullmatch(r"-?\d+([.,]\d+)?(e\+?\d\d?)?", text):
        return Stamp("number", (float(text.replace(",", ".")),))
    if not (clock := _CLOCK.search(text)):
        return _single(text) or _range(text)
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
    day = _single(text[: clock.start()])
    if day is None or hour > 24 or int(clock[2]) > 59:
        return None
    return day._replace(seconds=hour * 3600 + int(clock[2]) * 60 + int(clock[3] or 0))


def _single(text: str) -> Stamp | None:
    if match := _YMD.fullmatch(text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return Stamp("day", tuple(map(int, match.groups())))
    if match := _DMY.fullmatch(text):
        return Stamp("dmy", tuple(map(int, match.groups())))
    if match := re.fullmatch(r"(\d{4})[-/_ ](\d\d?)", text):
        return Stamp("pair", (int(match[1]), int(match[2])))
    if match := re.fullmatch(r"(\d\d?)[-/_. ](\d{4})", text):
        return Stamp("pair", (int(match[2]), int(match[1])))
    return _coded(text) or _worded(text)


def _coded(text: str) -> Stamp | None:
    """Weeks, quarters and the other period codes of DHIS2."""
    text = " ".join(w for w in re.findall(r"[a-z]+|\d+", text) if w not in _FILLERS)
    if match := re.fullmatch(r"(\d{4}) (mon|tue|wed|thu|fri|sat|sun|bi) ?w (\d\d?)", text):
        year, n = int(match[1]), int(match[3])
        if match[2] == "bi":
            return Stamp("week", (year, 2 * n - 1, 2, 0))
        return Stamp("week", (year, n, 1, _WEEKDAYS.index(match[2])))
    if match := re.fullmatch(r"w (\d\d?) (\d{4}) (mon|tue|wed|thu|fri|sat|sun)(?: \2)?", text):
        return Stamp("week", (int(match[2]), int(match[1]), 1, _WEEKDAYS.index(match[3])))
    if match := re.fullmatch(r"(\d{4}) w (\d\d) ([1-7])", text):
        return Stamp("weekday", tuple(map(int, match.groups())))
    if match := re.fullmatch(r"(\d{4}) (april|nov)(s [12]|q [1-4])", text):
        length = 6 if match[3][0] == "s" else 3
        return financial(int(match[1]), MONTHS[match[2]], length, int(match[3][-1]))
    if match := re.fullmatch(r"(\d{4})0([1-6]) b", text):
        return Stamp("months", (int(match[1]), 2 * int(match[2]) - 1, 2))
    if match := re.fullmatch(r"(\d{4}) s ([12])", text):
        return Stamp("half", (int(match[1]), int(match[2])))
    for word in (WEEK_WORD, QUARTER_WORD, "m"):
        if match := (
            re.fullmatch(rf"(?P<year>\d{{4}}) {word} (?P<n>\d\d?)", text)
            or re.fullmatch(rf"{word} (?P<n>\d\d?) (?P<year>\d{{4}})", text)
            or re.fullmatch(rf"(?P<n>\d\d?) {word} (?P<year>\d{{4}})", text)
        ):
            year, n = int(match["year"]), int(match["n"])
            if word == WEEK_WORD:
                return Stamp("week", (year, n, 1, -1))
            length = 1 if word == "m" else 3
            return (
                Stamp("months", (year, (n - 1) * length + 1, length)) if n * length <= 12 else None
            )
    return None


def financial(year: int, first_month: int, length: int = 12, n: int = 1) -> Stamp:
    """The nth part of a DHIS2 financial year. November's is named for the year of its end."""
    years, month = divmod(first_month - 1 + (n - 1) * length, 12)
    return Stamp("months", (year + years - (first_month == 11), month + 1, length))


def _worded(text: str) -> Stamp | None:
    """Dates and months that spell the month."""
    tokens = [w for w in re.findall(r"[a-z]+|\d+", text) if w not in _FILLERS]
    if len(tokens) > 3 and tokens[0].isalpha() and sum(w.isalpha() for w in tokens) > 1:
        weekday = [w for w in tokens[1:] if w != "feira"]
        tokens = weekday if len(weekday) == 3 else tokens
    months = [MONTHS.get(w) for w in tokens if w.isalpha()]
    digits = [w for w in tokens if w.isdigit()]
    if len(months) != 1 or months[0] is None or any(len(w) not in (1, 2, 4) for w in digits):
        return None
    if len(digits) == 1 and len(digits[0]) > 1:
        return Stamp("months", (int(digits[0]), months[0], 1))
    if len(digits) == 2:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        if len(day) <= 2 <= len(year):
            return Stamp("day", (int(year), months[0], int(day)))
    return None


def _range(text: str) -> Stamp | None:
    if match := _TWO_DATES.fullmatch(text):
        first, last = match.groups()
    elif match := re.fullmatch(
        rf"([a-z]+)\.? ?(?: (?:{_JOINT}) |[-–]) ?([a-z]+)\.? (\d{{4}})", text
    ):
        a, b = MONTHS.get(match[1]), MONTHS.get(match[2])
        if a is None or b is None:
            return None
        return Stamp("months", (int(match[3]) - (b < a), a, (b - a) % 12 + 1))
    elif match := re.fullmatch(rf"(.+?)(?: (?:{_JOINT}) |–)(.+)", text) or re.fullmatch(
        r"([^/]+)/([^/]+)", text
    ):
        first, last = match.groups()
    else:
        return None
    start, end = _single(first.strip()), _single(last.strip())
    return Stamp("range", ends=(start, end)) if start and end else None


def is_period(text: str) -> bool:
    """Whether a cell is a date or a period by its shape alone, as a count would hardly be."""
    found = stamp(text)
    if found is not None and found.kind == "number":
        return bool(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?", text))
    return found is not None

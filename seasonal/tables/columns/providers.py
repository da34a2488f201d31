"""What the layouts of weather services mean without saying: units, flags and missing values."""

import calendar
import re
from dataclasses import replace

import numpy as np

from seasonal.errors import InputError
from seasonal.tables import names
from seasonal.tables.context import Ambiguous, Context
from seasonal.tables.grid import Column, Exact, Table
from seasonal.tables.units import RainUnit

from .numbers import is_number

GHCN_COLUMNS = ["ID", "DATE", "ELEMENT", "VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_FLAG"]
_GHCN_ID = re.compile(r"(GHCND:)?[A-Z]{2}[0-9A-Z][0-9A-Z-]{8}")
_GHCN_ELEMENTS = ("TAVG", "TMAX", "TMIN", "PRCP")
OWN_COLUMNS = ["location", "start", "end", "cases", "population", "temperature", "rainfall"]


def is_ghcn_row(cells: list[str]) -> bool:
    """Whether a row is from a GHCN-Daily file by station or by year, which has no header."""
    text = ",".join(cells[:3])
    return len(cells) > 3 and bool(re.fullmatch(_GHCN_ID.pattern + r",\d{8},\w{4}", text))


def fixed_width_as_csv(text: str) -> str:
    """NOAA's fixed-width files, GHCN .dly and GSOD .op, as CSV; other text as it is."""
    if text.startswith("STN--- WBAN   YEARMODA"):
        cuts = [(0, 6), (14, 22), (24, 30), (102, 108), (110, 116), (118, 123), (123, 124)]
        rows = [line for line in text.splitlines() if not line.startswith("STN")]
        header = "STATION,DATE,TEMP,MAX,MIN,PRCP,PRCP_ATTRIBUTES\n"
        return header + "\n".join(",".join(row[a:b] for a, b in cuts) for row in rows)
    if not re.match(_GHCN_ID.pattern + r"\d{6}[A-Z0-9]{4}[ \d-]{5}.{200}", text):
        return text
    lines = []
    for line in text.splitlines():
        if line[17:21] in _GHCN_ELEMENTS and re.fullmatch(r"\d{4}(0[1-9]|1[0-2])", line[11:17]):
            for day in range(calendar.monthrange(int(line[11:15]), int(line[15:17]))[1]):
                cell = line[21 + 8 * day : 29 + 8 * day].ljust(8)
                date = f"{line[11:17]}{day + 1:02}"
                lines.append(",".join([line[:11], date, line[17:21], cell[:5], *cell[5:]]))
    return "\n".join(lines)


def recognise(table: Table, context: Context) -> None:
    """Name the table's provider, and blank the cells that the provider marks as unusable."""
    preamble = " ".join(" ".join(row) for row in table.preamble)
    header = [column.label.lower() for column in table.columns]
    station = table.get("station") or table.get("id")
    if "NASA/POWER" in preamble or "-END HEADER-" in preamble:
        table.provider = "NASA POWER"
    elif "utc_offset_seconds" in preamble:
        table.provider = "Open-Meteo"
        _local_unix_times(table)
    elif {"temp", "prcp"} <= set(header) and (
        {"frshtt", "mxspd", "mxpsd", "temp_attributes", "prcp_attributes", "dewp"} & set(header)
        or {"station", "max", "min"} <= set(header)
    ):
        table.provider = "GSOD"
        _prepare_gsod(table, context)
    elif (
        station is not None
        and station.mostly(_GHCN_ID.fullmatch)
        and {"element", "datatype", *map(str.lower, _GHCN_ELEMENTS)} & set(header)
    ):
        table.provider = "GHCN"
        _prepare_ghcn(table, station, context)
    elif header in (OWN_COLUMNS, [*OWN_COLUMNS, "completeness"]):
        table.provider = "seasonal"
    _drop_deleted(table, context)
    if table.provider not in (None, "seasonal"):
        context.facts.append(("Source", table.provider))


def _drop_deleted(table: Table, context: Context) -> None:
    """DHIS2 keeps deleted values, and marks them in its exports."""
    column = table.get("deleted") or table.get("is_deleted")
    if column is None:
        return
    deleted = column.where(lambda text: text.lower() in ("true", "t", "yes", "1"))
    if deleted.all():
        raise InputError(f"Every row is marked in {column.name!r}. Export the current values.")
    if deleted.any():
        context.note(f"Left out {deleted.sum():,} row(s) that {column.name!r} marks.")
        table.columns = table.take(~deleted).columns


def _local_unix_times(table: Table) -> None:
    """Open-Meteo gives Unix times in UTC, and the offset of each place's days above the table."""
    time, (keys, *rows) = table.get("time"), table.preamble
    if time is None or not rows or not all(text.isdecimal() for text in time.texts):
        return
    places = [dict(zip(keys, row, strict=False)) for row in rows]
    offsets = {
        place.get("location_id", ""): int(offset)
        for place in places
        if re.fullmatch(r"-?\d+", offset := place.get("utc_offset_seconds", ""))
    }
    if not offsets:
        return
    seconds, ids = np.array(time.texts, np.int64)[time.index], table.get("location_id")
    first = next(iter(offsets.values()))
    seconds += np.array([offsets.get(t, first) for t in ids.texts])[ids.index] if ids else first
    distinct, index = np.unique(seconds, return_inverse=True)
    table.swap(time, replace(time, codes=index + 1, pool=["", *map(Exact, distinct.tolist())]))


def _prepare_gsod(table: Table, context: Context) -> None:
    for label, name in (("max", "MAX temperature"), ("min", "MIN temperature")):
        if column := table.get(label):
            table.swap(column, replace(column, name=name))
    rain = table.get("prcp")
    assert rain is not None
    # Older downloads write the flag straight after the amount.
    amounts = [text.rstrip("ABCDEFGHI") if text[:1].isdigit() else text for text in rain.texts]
    bare = replace(rain, codes=rain.index + 1, pool=["", *amounts])
    flags = table.get("prcp_attributes") or table.get("flag_prcp") or rain
    incomplete = flags.where(lambda text: text.endswith("H"))
    missing = bare.where(lambda text: text in ("", "99.99", "99,99"))
    table.swap(rain, bare.blanked(missing | incomplete))
    if incomplete.any():
        context.note(
            f"On {incomplete.sum():,} day(s) the station saw rain but reported 0 (flag H). "
            "These were read as missing."
        )
    if unreported := flags.where(lambda text: text.endswith("I")).sum():
        context.note(
            f"On {unreported:,} day(s) the station sent no rain report and saw no rain (flag I). "
            "GSOD gives these as 0, and they were kept so."
        )


def _prepare_ghcn(table: Table, station: Column, context: Context) -> None:
    table.swap(station, replace(station, name="station id"))
    failed = 0
    for label in (*_GHCN_ELEMENTS, "value", "data_value"):
        attributes = table.get(f"{label}_attributes") or table.get("attributes")
        flags = table.get("q_flag") or table.get("qflag") or table.get("q-flag")
        if (column := table.get(label)) is None:
            continue
        if attributes is not None:  # measurement flag, quality flag, source
            bad = attributes.where(re.compile(r"[A-Z]?,[A-Z],.*").fullmatch)
            dates = table.get("date")
            bad &= dates is None or not dates.mostly(re.compile(r"\d{4}-\d\d").fullmatch)
        else:
            bad = np.zeros(len(table), bool) if flags is None else flags.codes != 0
        failed += int(bad.sum())
        table.swap(column, column.blanked(bad))
    if failed:
        context.note(f"Read {failed:,} value(s) that failed NOAA's quality checks as missing.")


def nasa_unit(table: Table, column: Column) -> RainUnit | None:
    """The unit of a NASA POWER rainfall parameter, from the file's own header if it has one."""
    label = column.label.upper() if column.label != "value" else column.name.upper()
    if "PRECTOT" not in label:
        return None
    if label.endswith("_SUM"):
        return RainUnit("mm")
    for row in table.preamble:
        line = " ".join(row)
        if line.upper().split()[:1] == [label] and (unit := names.rainfall_unit(line)):
            return unit
    return RainUnit("mm", "hour" if table.get("hr") else "day")


def _gsod_units(table: Table) -> tuple[str, RainUnit]:
    if table.get("stnid") is not None:  # converted by the R package GSODR
        return "C", RainUnit("mm")
    heat = table.get("temp")
    warm = heat is not None and any(re.match(r"[5-9]\d\b", text) for text in heat.texts)
    if not (warm or table.get("frshtt") or table.get("prcp_attributes")):
        raise Ambiguous(
            "These look like GSOD columns, which are in °F and inches, but may have been "
            "converted. Set --temperature-unit and --rainfall-unit."
        )
    return "F", RainUnit("in")


def implied_units(table: Table) -> tuple[str, RainUnit] | None:
    """The units of temperature and rainfall that the layout implies.

    NOAA serves the same GHCN columns in three systems. Tenths are whole numbers; standard units
    are whole °F with hundredths of an inch; metric units have one decimal.
    """
    if table.provider == "GSOD":
        return _gsod_units(table)
    columns = {c.name.upper(): c for c in table.columns if c.name.upper() in _GHCN_ELEMENTS}
    if not columns:
        return None

    def numbers(*elements: str) -> list[str]:
        cells = (text for e in elements if e in columns for text in columns[e].texts)
        return [t.replace(",", ".") for t in cells if is_number(t) and not re.match("-?999", t)]

    def places(texts: list[str]) -> int:
        return max((len(t.partition(".")[2].rstrip("0")) for t in texts), default=0)

    heat, rain = numbers(*_GHCN_ELEMENTS[:3]), numbers("PRCP")
    hottest = max((abs(float(t)) for t in heat if re.fullmatch(r"-?[\d.]+", t)), default=0)
    tenths, standard, metric = ("0.1C", RainUnit("0.1mm")), ("F", RainUnit("in")), ("C", RainUnit())
    if table.provider != "GHCN":
        return tenths if hottest > 135 and not places(heat + rain) else None
    if table.get("id") is not None and not places(heat + rain):
        return tenths
    if places(heat):
        return standard if hottest > 60 else metric
    hundredths = any(re.fullmatch(r"\d*\.\d\d", text) for text in rain)
    if hundredths or (places(rain) and hottest > 60):
        return standard
    if places(rain):
        return metric
    if hottest > 135 or (len(rain) > 3 and all(map(str.isdigit, rain))):
        return tenths
    if hottest > 60 and any("." in text for text in rain):
        return standard
    raise Ambiguous(
        "NOAA serves GHCN data in metric units, in °F and inches, and in tenths, and these values "
        "fit more than one. Set --temperature-unit (C, F or 0.1C) and --rainfall-unit (mm, in or "
        "0.1mm)."
    )

"""What headers mean, in English, French, Portuguese and Spanish."""

import re
import unicodedata
from functools import lru_cache

from . import units


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def fold(text: str) -> str:
    """Lower case, without accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text)
        text = "".join(c for c in text if not unicodedata.combining(c))
    return text.lower()


@lru_cache(maxsize=1 << 14)
def words(name: str) -> tuple[str, ...]:
    """The folded words of a header, split at punctuation and at camelCase humps."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:300]).replace("%", " percent ")
    return tuple(re.findall(r"[^\W_]+", fold(re.sub("[°º]", " ", spaced))))


def key(name: str) -> str:
    """The header as one word, without anything in brackets."""
    return "".join(words(re.sub(r"\(.*?\)|\[.*?\]", " ", name[:300]))) or "".join(words(name))


FILLER = _set(
    "of the de du des del da do dos das d la le l en em no number num nb nro nombre numero"
)
TOTAL = _set("total totals totaux totales totais all tous todos overall")
EVERYONE = TOTAL | _set(
    "both bothsexes allages ambos ambossexos ensemble tousages toussexes todas todaslasedades "
    "todasasidades grandtotal totalgeneral totalgeral"
)
CASES = _set("cases case cas casos caso")
DISEASES = _set(
    "malaria paludisme paludismo palu dengue chikungunya zika cholera colera measles rougeole "
    "sarampo sarampion influenza flu ili"
)
COUNTED = _set(
    "confirmed confirme confirmes confirmados confirmado positive positives positifs positivos "
    "notifications notified notificados notificacoes notificaciones infections infected suspected "
    "suspects suspeitos sospechosos probable probables provaveis admissions"
)
SUBGROUPS = _set(
    "male males female females men women hommes femmes masculino feminino femenino hombres mujeres "
    "homens mulheres under over age ages aged years yrs ans anos u5 o5 children child adults adult "
    "enfants pregnant pf pv falciparum vivax ovale malariae knowlesi mixed imported indigenous "
    "local autochthonous importados autoctonos severe grave graves simple uncomplicated inpatient "
    "outpatient opd ipd rdt tdr microscopy clinical presumed new other additional lab reported"
)
NOT_CASES = _set(
    "death deaths died deces obitos muertes mortes defunciones fatal fatality mortality tested "
    "tests testes examined rate rates taux taxa tasa per 100k percent pct ratio proportion "
    "positivity lag lagged log expected predicted fitted forecast threshold definition"
)
CUMULATIVE = _set("cumulative cum cumul cumules acumulados acumulado ytd")
CATEGORIES = _set("sex sexe sexo gender age idade edad group species")
_COMPLETENESS = re.compile(r"completeness|completude|completitud|completeza|reportingrate")
_ADJUSTED = re.compile(r"adj|ajust|corr[ei][cg]")
_VAGUE_CASES = _set(
    "n count counts y ih i incidence incidencia prevalence prevalencia observed obs reports "
    "nombre numero number total effectif cantidad quantidade"
)
_UNUSED = _set(
    "id code index row unnamed x humidity humidite umidade humedad rh wind vent vento viento "
    "pressure elevation altitude ndvi evi density area notes note comment comments source flag "
    "flags attributes qc quality snow snowfall radiation updated lastupdated created storedby"
)

_TEMPERATURE = re.compile(
    r"temp(erature|eratures|eratura|eraturas)?(2m|c|f|k)?|t2m|2t|tas|tmp|tair|airtemp|temp2m|"
    r"(t|tas|temp|tmp)(avg|ave|mean|med|media|moy|min|max)|(avg|mean|min|max)(t|temp|temperature)|"
    r"t[mnxg]|tmm?[nx]|m[nx]2t"
)
_OF_AIR = _set("air mean avg average min max minimum maximum moyenne media minima maxima")
_NOT_AIR = _set(
    "apparent feels dew dewpoint rocio orvalho rosee soil sol solo suelo skin sea water wet range "
    "amplitude diurnal body sd std"
)
_RAIN = re.compile(
    r"(total|tot|sum|mean|avg|daily|weekly|monthly)?"
    r"(rain(fall|s)?|precip(it\w*|in)?|prec|prcp|prectot(corr)?|ppt|pluies?|pluvio\w*|chuvas?|"
    r"lluvias?|chirps)(total|tot|sum|mean|avg|amount)?(mm)?"
)
_LIKE_RAIN = re.compile(
    r"(?<![bdght])(?<!uk)(?<!lor)(?<!ter)rain(?!y)|^rf$|precip|prcp|pluv|imerg|shower"
)
_SERIAL = re.compile(
    r"((case|cas|caso|patient|paciente|record|row|serial|notification|sample)(id|uid|code)|"
    r"(id|cod|code|codigo)(du|do|del|de)?(case|cas|caso|patient|paciente))"
)
RAIN_INITIALS = _set("tp pr rr pre pp rfh")
_NOT_RAIN = _set("hours days jours dias probability prob type cover season max min sd std drizzle")
_DERIVED = re.compile(r"lag\w*|anom\w*|flag|flags|attributes|qc|quality|count|percent|code|source")
_MIN = re.compile(
    r"(t|tas|temp|tmp)?min(imum|ima|imale|imo|t|temp|temperature)?|tn|tmm?n|mn2t|low?"
)
_MAX = re.compile(
    r"(t|tas|temp|tmp)?max(imum|ima|imale|imo|t|temp|temperature)?|tx|tmm?x|mx2t|hi(gh)?"
)

_TIME_WORDS = {
    "doy": "doy yday dayofyear julian jday juliano julien",
    "date": "date dates fecha data datetime timestamp time period periode periodo periodid "
    "periodcode periodname timeperiod pe ds dt yearmonth yyyymm yyyymmdd yearmoda ym anomes "
    "startdate enddate datum",
    "week": "week weeks wk semaine semana sem se epiweek epiwk isoweek mmwrweek yearweek ew "
    "weekofyear weeknum weekno woy yearwk semanaepidemiologica weekending weekstart weekend",
    "quarter": "quarter qtr trimestre",
    "month": "month months mois mes meses mo mm mon",
    "day": "day dd dy da dia jour",
    "year": "year years yr yyyy annee an ano anio anos epiyear isoyear mmwryear",
    "hour": "hour hr hh heure hora",
}
_TIME = {role: _set(text) for role, text in _TIME_WORDS.items()}
_SHORT_TIME = _set("mm mo mon dd dy da an pe ds dt hr hh")
STARTS = _set("start starting begin beginning from debut inicio ini desde startdate weekstart")
ENDS = _set("end ending ended to until fin fim final hasta ate enddate weekending weekend")
_GLUED_END = re.compile(r"(week|wk|period|month)end(ing|ed)?(date|day|on)?|dateend(ing|ed)?")
TIME = frozenset(_TIME)
_TIME_QUALIFIERS = re.compile(
    r"epi\w*|iso|mmwr|cdc|cal\w*|report\w*|not|notif\w*|onset|obs\w*|nu|name|nom|id|code|utc|lst|"
    r"local|morbidity|current|statistical|estadistica|diagnos\w*|sintomas|year|annee|ano|julian"
)
_CLERICAL = re.compile(r"updat|export|extract|download|submi|entry|entered|creat|modif|asof|saisie")

_PLACES = _set(
    "location locations loc place site area zone zona region regiao province provincia state "
    "estado uf district districts distrito county country pays pais city ville cidade ciudad town "
    "village municipality municipio commune comuna canton department departement departamento "
    "prefecture ward lga woreda parish facility station stn estacao estacion localite localidad "
    "localidade lieu lugar ubicacion orgunit organisationunit organizationunit ou geocode admin "
    "adm jurisdiction subcounty division locality etablissement establecimiento"
)
_PLACE_KEYS = re.compile(
    r"(org(ani[sz]ation)?unit|adm(in)?\d|location|district|station|region)(name|id|code|level\d)?|"
    r"name\d?|nom|nome|local|formationsanitaire|unidadesanitaria|united?organisation"
)
_INDICATORS = _set(
    "dataelement dataelementname dataname data dx dataid indicator indicatorname indicateur "
    "indicador variable parameter parametre parametro element datatype measure metric disease "
    "maladie doenca enfermedad"
)
_VALUES = _set("value values valeur valor datavalue")
_TOTAL_LABEL = re.compile(r"((grand|sub|sous)[ -]?)?tota(l|ls|ux|les|is)\b.*|.*\b(sub)?total:?")
_SUMMARY_LABEL = re.compile(
    r"(sum|somme|soma|suma|mean|average|avg|moyenne|media|promedio|ann|year|annual|annuel|anual|all|"
    r"overall|min|max|minimum|maximum|median)\b.{0,20}"
)


_AGES = re.compile(r"(?i)((?<![a-z])(u|ov|under|over|lt|gt)[ _]?|[<>≤≥]=? ?)\d\d?(?!\d)|\b\d\d?\+")


def is_of_an_age(name: str) -> bool:
    """Whether a name such as "pop_u5" or "15+" is that of an age group."""
    return bool(_AGES.search(name))


def is_total(text: str) -> bool:
    """Whether a label marks a total."""
    return bool(_TOTAL_LABEL.fullmatch(fold(text[:100])))


def is_summary(text: str) -> bool:
    """Whether a label in the place of a date marks a total or another summary."""
    return is_total(text) or bool(_SUMMARY_LABEL.fullmatch(fold(text[:100])))


def is_indicator(name: str) -> bool:
    """Whether the column may say what the value beside it measures."""
    return key(name) in _INDICATORS


def is_completeness(name: str) -> bool:
    """Whether the column holds the share of reports received, and not counts adjusted for it."""
    return bool(_COMPLETENESS.search(key(name))) and not _ADJUSTED.search(key(name))


def is_identifier(name: str) -> bool:
    """Whether the column holds codes rather than names."""
    return bool(re.search(r"(id|code|codigo|cod)$|^(id|cod)", key(name)))


def looks_like_rain(name: str) -> bool:
    """Whether a header has to do with rain, though we may not know it as the amount."""
    return any(map(_LIKE_RAIN.search, words(name)))


def is_calendar_part(name: str) -> bool:
    """Whether a header is a part of the date, and not "wet day", "season week" or the like."""
    found = role(name)
    if found in (None, "date", "doy"):
        return True
    own = _TIME.get(found or "", frozenset()) | FILLER
    rest = [w for w in words(re.sub(r"\(.*?\)|\[.*?\]", " ", name[:300])) if w not in own]
    if found == "day":
        rest = [w for w in rest if w not in _TIME["month"]]
    return key(name) in own or all(map(_TIME_QUALIFIERS.fullmatch, rest))


def marks_end(name: str) -> bool:
    """Whether a header says that its dates are the ends of periods."""
    return any(word in ENDS or _GLUED_END.fullmatch(word) for word in words(name))


def is_clerical(name: str) -> bool:
    """Whether a date tells when the row was typed or exported."""
    return bool(_CLERICAL.search(key(name)))


@lru_cache(maxsize=1 << 14)
def role(name: str) -> str | None:
    """What a header says that its column holds.

    One of `TIME`; "location", "latitude" or "longitude"; "temperature", "minimum", "maximum" or
    "rainfall"; "population"; "cases", or "count" for a vaguer name; "value"; "other" for something
    known that we do not use; or None.
    """
    name = re.sub(r"(?i)[ _]per[ _](day|week|month|year)", "", name)
    found, joined = set(words(name)), key(name)
    if re.search(r"[°º] ?[CF]\b|[℃℉]", name) and found & _OF_AIR:
        found.add("temperature")
    if _SERIAL.fullmatch(joined) or is_completeness(name):
        return "other"
    if not found & CASES and (weather := _weather_role(found, joined)):
        return weather
    if found & (CASES | DISEASES | COUNTED) or re.fullmatch(r"(n|new|total)cases", joined):
        if found & {"date", "fecha", "data"} and not found & CASES:
            return "date"
        return "other" if found & (NOT_CASES | CUMULATIVE) else "cases"
    if any(
        re.fullmatch(r"pop(ulation|ulacao|n|total)?|poblacion|(in)?habitante?s", w) for w in found
    ):
        derived = found & (NOT_CASES | _UNUSED | {"densite", "densidad", "densidade", "growth"})
        return "other" if derived else "population"
    if joined in _VALUES:
        return "value"
    if joined in _VAGUE_CASES:
        return "count"
    if joined in ("lat", "latitude", "latitud"):
        return "latitude"
    if joined in ("lon", "long", "lng", "longitude", "longitud"):
        return "longitude"
    if found & NOT_CASES or found & (_UNUSED - {"id", "code", "area"}):
        return "other"
    if time := _time_role(name, joined):
        return time
    if found & _PLACES or _PLACE_KEYS.fullmatch(joined):
        return "other" if found & {"type", "level", "km2", "size"} else "location"
    return "other" if found & (_UNUSED | CUMULATIVE) else None


def _weather_role(found: set[str], joined: str) -> str | None:
    derived = any(map(_DERIVED.fullmatch, found))
    low, high = any(map(_MIN.fullmatch, found)), any(map(_MAX.fullmatch, found))
    qualified = low or high or found & {"mean", "avg", "moy", "med", "media", "c", "f", "k"}
    if any(map(_TEMPERATURE.fullmatch, found)) or ("t" in found and qualified):
        if derived or found & _NOT_AIR or (low and high):
            return "other"
        return "minimum" if low else "maximum" if high else "temperature"
    if any(map(_RAIN.fullmatch, found)) or joined in RAIN_INITIALS:
        return "other" if derived or found & _NOT_RAIN else "rainfall"
    return None


def _time_role(name: str, joined: str) -> str | None:
    found = set(words(re.sub(r"\(.*?\)|\[.*?\]", " ", name[:300])) or words(name))
    if joined in ("dayofyear", "diadoano", "diadelano", "jourdelannee"):
        return "doy"
    if joined in STARTS | ENDS or (joined not in _TIME["week"] and _GLUED_END.fullmatch(joined)):
        return "date"
    for time, known in _TIME.items():
        if joined in known or found & (known - _SHORT_TIME):
            return time
    return None


def _unit_texts(name: str) -> list[str]:
    """The parts of a header that may be its unit: brackets first, then its endings."""
    tail = re.split(r"[\s_,.]+", name[:300].strip())
    endings = [" ".join(tail[i:]) for i in range(max(1, len(tail) - 4), len(tail))]
    degrees = re.findall(r"[°º]\s?[CFK]\b|[℃℉]", name)
    inner = [word for word in tail[1:-1] if word.lower() not in ("in", "m")]
    return [*re.findall(r"[(\[]([^()\[\]]*)[)\]]", name[:300]), *endings, *degrees, *inner]


def temperature_unit(name: str) -> str | None:
    """The unit of temperature that a header states."""
    glued = re.findall(r"^temp(?:erature)?([cfk])$", key(name)) or words(name)[1:][-1:]
    return next(filter(None, map(units.temperature_unit, [*_unit_texts(name), *glued])), None)


def rainfall_unit(name: str) -> units.RainUnit | None:
    """The unit of rainfall that a header states."""
    texts = [*_unit_texts(name), *words(name)[1:][-1:]]
    unit = next(filter(None, map(units.rainfall_unit, texts)), None)
    daily = re.search(r"\b(daily|per day|journaliere?s?|diari[ao]s?)\b", " ".join(words(name)))
    if daily and (unit is None or unit.per is None):
        return units.RainUnit(unit.depth if unit else "mm", "day")
    return unit

"""What the headers of a table of surveys mean, in English, French, Portuguese and Spanish.

A header counts only if every word of it is known, so that "low birth weight" is no lower limit and
"prevalence per 1000" no prevalence.
"""

import re

from seasonal.tables import names


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_POSITIVE = _set(
    "positive positives pos npos npositive numpos positif positifs positivo positivos positivas "
    "infected infectes infectados"
)
_EXAMINED = _set(
    "examined exam ex nexamined tested ntested tests sample samples sampled samplesize "
    "screened surveyed denominator examines examinees testes testees echantillon examinados "
    "examinadas testados testadas amostra muestra analizados evaluados"
)
_ESTIMATE = _set(
    "estimate estimated est estimation estimativa estimacion estimado estimada prevalence "
    "prevalencia prev pfpr pr positivity positivite positividade positividad"
)
_VAGUE_ESTIMATE = _set("value valeur valor mean moyenne media median")
_SHARE = _set("proportion proporcao proporcion fraction share rate taux taxa tasa")
_PERCENT = _set("percent percentage pct pourcentage pourcent percentagem porcentagem porcentaje")
_LOW = _set(
    "low lower lo lcl lci lb ll lwr cilow cilower lowerci lowci inf inferieur inferieure inferior "
    "bas basse li"
)
_HIGH = _set(
    "high higher upper hi up ucl uci ub ul upr cihigh ciupper upperci highci sup superieur "
    "superieure superior haut haute ls"
)
_INTERVAL = _set(
    "ci ic cri ui cl conf interval intervalle intervalo confidence confiance confianca confianza "
    "credible uncertainty limit limits limite limites lim bound bounds borne"
)
_LEVEL = _set("level niveau nivel")
_AGES = _set("age ages agegroup agerange idade idades edad edades etaria etario")
_OBSERVES = _set(
    "observes indicator indicateur indicador measure mesure medida metric variable quantity outcome"
)
_PEOPLE = _set(
    "n total count size taille tamanho tamano people persons individuals participants children "
    "enfants personnes criancas pessoas ninos personas slides"
)
_QUALIFIERS = (names.FILLER | names.CASES | _PEOPLE) | _set(
    "malaria paludisme parasite parasites parasitaemia parasitemia parasitaire pf p falciparum rdt "
    "test tdr microscopy slide pcr point weighted observed survey by in with and for under u to a "
    "aged years yrs ans anos months mois meses values valeurs valores results resultats resultados"
)
_KNOWN = (_POSITIVE | _EXAMINED | _ESTIMATE | _VAGUE_ESTIMATE | _SHARE | _PERCENT) | (
    _LOW | _HIGH | _INTERVAL | _LEVEL | _QUALIFIERS
)
_OF_A_SURVEY = names.FILLER | _set(
    "survey study sampling sample collection fieldwork enquete etude collecte inquerito pesquisa "
    "estudo coleta encuesta estudio muestreo"
)
_TAILS = {"low": r"[qp]?(2[._]5|0?\.?025)%?", "high": r"[qp]?(97[._]5|0?\.?975)%?"}
_FIGURE = r"\d+(?:[.,]\d+)?"
_CI = r"(?:ci|ic|cri|ui|confidence|credible|uncertainty|interval\w*)"
STATED_LEVEL = re.compile(
    rf"({_FIGURE}) ?% ?{_CI}\b|\b{_CI}(?: interval| de confian\w+)? ?(?:a |de )?(\d\d) ?%(?! ?[-–])"
)
"""A level with the words for an interval, such as "90% CI" or "IC à 95 %", in folded text."""
_OTHER_LEVELS = {50, 66, 67, 68, 75, 80, 85, 89, 90, 94, 98, 99}


def _words(name: str) -> set[str]:
    """The words of a header, without its figures or the percent sign of a level."""
    bare = re.sub(rf"{_FIGURE}(?: ?(?:%|percent|pct))?", " ", name[:300], flags=re.IGNORECASE)
    return set(names.words(re.sub("(?i)per cent", "percent", bare)))


def says_percent(text: str) -> bool:
    """Whether a header or a title gives percent as the unit. The sign in "95% CI" does not."""
    return bool(_words(text) & _PERCENT)


def role(name: str) -> str | None:
    """What a header says that its column holds.

    One of "positive", "examined", "estimate", "low", "high", "interval" (both limits), "level",
    "observes", "ages", "youngest" or "oldest"; or None. A role ends in "?" where the name is so
    vague that a plainer one should win.
    """
    for limit, tail in _TAILS.items():
        if re.fullmatch(tail, name.lower().replace(" ", "").replace(",", ".")):
            return limit
    found = _words(name)
    if found and found <= _OBSERVES:
        return "observes" if "observes" in found else "observes?"
    if found & _AGES and not found & (_POSITIVE | _EXAMINED | _ESTIMATE | _VAGUE_ESTIMATE):
        if found & (_LOW | {"min", "from"}):
            return "youngest"
        return "oldest" if found & (_HIGH | {"max", "to"}) else "ages"
    if not found <= _KNOWN or re.search(r"‰|000|\b100\b|x ?100", name):
        return None
    if found & _LEVEL:
        return "level" if found & _INTERVAL else None
    if bool(found & _LOW) != bool(found & _HIGH):
        return "low" if found & _LOW else "high"
    if found & (_INTERVAL | _LOW):
        return "interval"
    if found & _ESTIMATE:
        return "estimate"
    if found & (_SHARE | _PERCENT):
        if found & (_POSITIVE | {"parasite", "parasitaemia", "parasitemia"}):
            return "estimate"
        return None if found & _EXAMINED else "estimate?"
    if found & _POSITIVE:
        return "positive"
    if found & _EXAMINED:
        return "examined?" if found == {"sample"} else "examined"
    if found & _VAGUE_ESTIMATE:
        return "estimate?"
    if found & names.CASES:
        return "positive?"
    return "examined?" if found & {"n", "total"} and found <= _PEOPLE else None


def names_an_estimate(name: str) -> bool:
    """Whether a header such as "Prevalence (95% CI)" names more than the interval."""
    return bool(_words(name) & (_ESTIMATE | _VAGUE_ESTIMATE | _SHARE | _PERCENT | _POSITIVE))


def time_role(name: str) -> tuple[str, str] | None:
    """Whether a header gives the "start", "end" or "date", and which of `names.TIME` it holds."""
    found = names.words(re.sub(r"\(.*?\)|\[.*?\]", " ", name[:300]))
    sides = set(names.words(name))
    side = "start" if sides & names.STARTS else "end" if sides & names.ENDS else "date"
    rest = "".join(word for word in found if word not in _OF_A_SURVEY | names.STARTS | names.ENDS)
    if rest in ("monthyear", "moisannee", "mesano") or (not rest and side != "date"):
        return side, "date"
    part = None if rest in ("se", "sem") else names.role(rest)  # standard errors, not weeks
    if part is None or part not in names.TIME - {"hour"} or _words(name) & _AGES:
        return None
    return "date" if sides & names.STARTS and sides & names.ENDS else side, part


def other_level(text: str, is_limit: bool) -> bool:
    """Whether a text gives an interval a level other than 95%.

    With `is_limit` it is the header of an interval or a limit, where "lower_90" is enough.
    """
    text = names.fold(text[:1000])
    stated = [before or after for before, after in STATED_LEVEL.findall(text)]
    if any(float(level.replace(",", ".")) != 95 for level in stated):
        return True
    for figure, sign in re.findall(rf"({_FIGURE})( ?%)?", text) if is_limit else []:
        level = float(figure.replace(",", "."))
        sign, level = (True, round(100 * level, 6)) if level < 1 and level else (sign, level)
        if level in _OTHER_LEVELS or (sign and level not in (2.5, 95, 97.5)) or figure == "05":
            return True
    return False

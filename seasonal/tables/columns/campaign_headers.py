"""What the headers of a table of campaigns mean.

A header counts only if every word of it is known, so that "cost per net" and "cost (thousands)"
are not the cost.
"""

import re

from seasonal.tables import names

from . import survey_headers
from .campaign_values import CURRENCIES, DAYS_IN


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_OF_A_CAMPAIGN = _set(
    "campaign campagne campanha campana intervention distribution deployment implementation"
)
_OF_A_SHARE = _set(
    "percent percentage pct fraction proportion share rate level taux taxa tasa 0 1 achieved"
)
_OF_A_PRODUCT = _set("net nets itn llin insecticide drug")
_ROLES = {
    # role: the words of which a header needs one, and those that it may have besides
    "coverage": (_set("coverage cov covered couverture cobertura"), _OF_A_SHARE | {"population"}),
    "resistance": (_set("resistance resistencia"), _OF_A_SHARE | {"insecticide", "pyrethroid"}),
    "efficacy": (_set("efficacy efficacite eficacia"), _OF_A_SHARE | {"initial"}),
    "half_life": (_set("halflife demivie meiavida semivida"), {"in", *DAYS_IN}),
    "cost": (_set("cost costs cout custo costo coste"), {"total", "in", "us", *CURRENCIES}),
    "ages": (
        _set("age ages agegroup agerange idade idades edad edades etaria"),
        {"group", "groups", "range", "band", "target", "in", "tranche", "faixa", "grupo", *DAYS_IN},
    ),
    "product": (_set("product produit produto producto"), _OF_A_PRODUCT | {"name", "type", "used"}),
    "product?": (_OF_A_PRODUCT - {"nets"} | {"brand"}, {"name", "type", "used"}),
    "intervention": (
        _set("intervention interventions intervencao intervencion"),
        {"name", "type", "tipo"},
    ),
    "intervention?": (_set("type tipo kind activity measure method campaign"), {"control"}),
}


def role(name: str) -> str | None:
    """The field of `Campaign` that a header names, other than its dates and location.

    A role ends in "?" where the name is so vague that a plainer one should win.
    """
    text = " ".join(names.words(name))
    text = re.sub(r"\b(half|demi|meia|per) (life|vie|vida|cent)\b", r"\1\2", text)
    found = set(text.split())
    if found & {"number", "no", "num", "nb"}:
        return None
    for field, (needed, allowed) in _ROLES.items():
        if found & needed and found <= needed | allowed | names.FILLER | _OF_A_CAMPAIGN:
            return field
    return None


def time_role(name: str) -> tuple[str, str] | None:
    """Whether a header gives the "start", "end" or "date", and which part of it."""
    plain = re.sub(r"\(.*?\)|\[.*?\]", " ", name[:300])
    sides = [word for word in names.words(name) if word in names.STARTS | names.ENDS]
    words = [word for word in names.words(plain) if word not in _OF_A_CAMPAIGN]
    if names.is_clerical(name):
        return None
    return survey_headers.time_role(" ".join([*words, *sides]))

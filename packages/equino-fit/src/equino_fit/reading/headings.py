"""What the headings and the title of a test say, in English, German and French.

The rules are regular expressions for text in lower case and without accents.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from equino_fit import units
from rve_contracts.sheets import Headings

RESULT = (
    r"\bat\b|@|\bbei[m]?\b|\ba la\b|max|peak|break|bruch|rupture|strength|festigkeit|ultimate"
    r"|result|ergebnis|summary|statisti"
)
"""Words for one figure of a whole test, such as "Strain at break"."""

_QUANTITIES = {  # the first rule that matches holds
    "specimen": r"^(specimen|sample|coupon|probe|eprouvette|echantillon|test|versuch|essai)n?"
    r"\W*(no|nr|n°|id|name|number|nummer|label)?\W*$",
    "temperature": r"^temp(eratur.*|\W.*)?$|^t\W.*°[cf]|[(\[]°[cf][)\]]",
    "frequency": r"freq|^f\b.*hz|^(ω|omega)\b",
    "": r"(\b|strain|dehn)rate|speed|geschwind|vitesse|(m|in|%|1|\bn|pa)/(s|min)\b|lateral"
    r"|transvers|quer|width|breite|largeur|thickness|dicke|epaisseur|energy|stamp|date|datum"
    r"|uhrzeit|pre.?load|vorkraft|^(total )?(cycle|zyklus)\W*(count|number|no|nr)?\W*$"
    r"|amplitude|command|\bsoll|\bstd dev|deviation|error|\belastic strain"
    r"|(\bat |@ ?|\bbeim? |\ba la )[a-z]|\bmax(?!\S* princ)|\bf.?max",
    "loss factor": r"\btan\W*(d|δ)|loss factor|verlustfaktor|facteur de perte",
    "loss modulus": r"\bloss|verlust|perte|^[eg] ?(''|\"|′′)",
    "storage modulus": r"\bstor|speicher|conservation|^[eg] ?['′]",
    "modulus": r"modul|^[eg] ?(\(t\)|relax|$|[(\[][kmg]?pa)",
    "plastic strain": r"plast.*(strain|dehn)|(strain|deformation).*plasti|umformgrad|^peeq"
    r"|^(ε|eps\w*) ?pl?\b",
    "stress": r"stress|spannung|contrainte|[στ]|sigma|piola|cauchy",
    "strain": r"strain|stretch|lambda|[λεγ]|gamma|^eps|^shear\W*$|amount of shear|dehnung"
    r"|stauchung|streckung|scherung|gleitung|deformation",
    "force": r"force|load|kraft|charge|effort|^last\b|^f\b",
    "travel": r"\bextension|displacement|travel|stroke|position|crosshead|elongation|weg\b"
    r"|langenand|verlangerung|verformung|traverse|deplacement|allongement|course|extensom",
    "time": r"time|^t\b|^(second|minute|hour)s?\b|zeit|temps|duree|dauer",
}
_FORMS = {
    "other": r"green|lagrang|almansi|euler|volum|mises|second|2nd|pk2|deviator",
    "stretch": r"stretch|lambda|λ|streckung",
    "true": r"true|cauchy|\blog|hencky|natural|\bwahr|vrai|rationnel|reel|flow stress"
    r"|yield stress|fliess|umformgrad|peeq",
    "nominal": r"nominal|engineering|\beng\b|\bnom\b|first piola|pk1|1st piola|\btechn|nenn"
    r"|convention|ingenieur",
}
_TESTS = {
    "uniaxial": r"uni.?axial|einachsig",
    "biaxial": r"bi.?axial|zweiachsig",
    "planar": r"planar|pure.shear|reine.scher|cisaillement.pur",
    "shear": r"simple.shear|einfache.scher|cisaillement.simple",
}
_OTHER_TESTS = (
    r"plane.strain|confined|oedomet|hydrostatic|volumetric|tri.?axial|torsion|bending|flexur|bulge"
    r"|indent|biege|flexion"
)
SAME_SPECIMEN = r"cycle|zyklus|step|stufe|etape|\bhold\b|loading|ramp"
"""Words of a label between two parts of one test."""
UNEQUAL = r"\bstrip.bi|non.?equi|unequal"
SHEAR = r"shear|[γτ]|\bscher|\bschub|cisaill"
COMPRESSION = r"compress|stauch|\bdruck(vers|pruf|spann|kraft)"
TENSION = r"\btensi|\bzug|traction"


@lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    """Return the text in lower case, without accents, and with spaces for underscores."""
    letters = unicodedata.normalize("NFKD", text.replace("_", " ").casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def mentions(pattern: str, text: str) -> bool:
    """Return whether a pattern occurs in a text, whatever its case and its accents."""
    return bool(re.search(pattern, _plain(text)))


def first_rule(rules: Mapping[str, str], text: str) -> str:
    """Return the name of the first rule that matches the text, or ""."""
    return next((name for name, pattern in rules.items() if mentions(pattern, text)), "")


@dataclass(frozen=True)
class Column:
    """The column at a `place` of a table, and the `quantity` that its `heading` names, if any."""

    place: int
    heading: str
    quantity: str

    @property
    def form(self) -> str:
        """The measure: "true", "nominal", "stretch", "other", or "" if the heading names none."""
        both = mentions(_FORMS["true"], self.heading) and mentions(_FORMS["nominal"], self.heading)
        return "other" if both else first_rule(_FORMS, self.heading)


def by_unit(heading: str, quantity: str) -> str:
    """Correct a quantity by its unit: machines write a "force" in MPa, and a "strain" in mm."""
    if quantity in ("stress", "force"):
        if units.pascals_in(units.stress_unit(heading)):
            return "stress"
        return "force" if units.size_in(heading, units.NEWTONS) else quantity
    if quantity in ("strain", "travel"):
        if units.size_in(heading, units.FRACTIONS):
            return "strain"
        return "travel" if units.size_in(heading, units.MILLIMETRES) else quantity
    return quantity


def columns_of(headings: Sequence[str]) -> list[Column]:
    """Describe each column by its heading."""
    quantities = [by_unit(heading, first_rule(_QUANTITIES, heading)) for heading in headings]
    return [Column(place, heading, quantities[place]) for place, heading in enumerate(headings)]


def _measured_quantities(cells: Sequence[str]) -> int:
    """Return how many different measured quantities a row names, if it is taken as headings."""
    named = {first_rule(_QUANTITIES, cell.lstrip("# ")) for cell in cells if len(cell) < 80}
    return len(named - {"", "specimen", "temperature"})


CURVE_HEADINGS = Headings(_measured_quantities, 2)


def named_test(text: str) -> str | None:
    """Return the standard test that a text names: "" for none, and None if that is not certain."""
    named = [test for test, pattern in _TESTS.items() if mentions(pattern, text)]
    if len(named) > 1 or mentions(f"{_OTHER_TESTS}|{UNEQUAL}", text):
        return None
    return named[0] if named else None if mentions(SHEAR, text) else ""

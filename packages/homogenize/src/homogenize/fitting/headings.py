"""What the headings and the title of a test curve say for certain. They raise InputError if not."""

import re
from collections.abc import Sequence

import numpy as np

from rve_contracts.errors import InputError, listed
from rve_mechanics.tensors import Floats

STRAINS = ("stretch", "strain", "percent", "true", "true-percent")
"""The values of `--strain`."""

_PATTERNS = {
    "strain": r"strain|stretch|lambda|elongation.*%|[λεγ]|gamma|^shear\W*$|amount of shear",
    "stress": r"stress|[στ]|sigma|piola|cauchy",
    "time": r"time|^t\b",
}
_OTHERS = r"rate|/s\b|lateral|transverse|width|thickness|plastic|energy|stamp|date"
_TRUE, _NOMINAL = (
    r"true|cauchy|\blog|hencky|natural",
    r"nominal|engineering|\beng\b|\bnom\b|first piola|pk1|1st piola",
)
_TESTS = {
    "uniaxial": r"uni.?axial",
    "biaxial": r"bi.?axial",
    "planar": r"planar|pure.shear",
    "shear": r"simple.shear",
}
_OTHER_TESTS = (
    r"\bstrip.bi|non.?equi|unequal|plane.strain|confined|oedomet|hydrostatic|volumetric|tri.?axial"
    r"|torsion|bending|flexur|bulge|indent"
)
_OTHER_STRAINS = r"green|lagrang|almansi|euler|volum|equivalent|mises|‰|per.?mill?e"


def says(pattern: str, text: str) -> bool:
    return bool(re.search(pattern, text.replace("_", " "), re.IGNORECASE))


def places_of(quantity: str, headings: Sequence[str]) -> list[int]:
    """Those of the columns that hold a `strain`, a `stress` or the `time` of the test."""
    pattern = _PATTERNS[quantity]
    return [k for k, text in enumerate(headings) if says(pattern, text) and not says(_OTHERS, text)]


def chosen_column(word: str, headings: Sequence[str]) -> int:
    """That with this number, from 1, or whose heading begins so."""
    places = [k for k, text in enumerate(headings) if text.lower().startswith(word.strip().lower())]
    if word.strip().isdecimal():
        places = [k for k in range(len(headings)) if k + 1 == int(word)]
    if len(places) != 1:
        raise InputError(
            f"--columns names '{word}', which is not one of its columns: {listed(headings)}."
        )
    return places[0]


def strain_measure(heading: str, values: Floats, true_stress: bool) -> str:
    """One of STRAINS, or nothing. A plain `strain` with a unit is engineering strain, as in the
    standards of testing, unless it stands beside a true stress.
    """
    if says(_OTHER_STRAINS, heading):
        return ""
    percent, qualified = says("%|percent", heading), says(f"{_TRUE}|{_NOMINAL}", heading)
    if says("stretch|lambda|λ", heading):
        return (
            "stretch"
            if not percent and values.min() > 0 and abs(np.log(values)).min() < 0.5
            else ""
        )
    fraction = says(r"(mm/mm|in/in|m/m)\b|[ (\[][-1][)\]]?$", heading) and not says(
        "[µμu]m/m|mm/m\\b", heading
    )
    if says(r"^shear\W*$|amount of shear", heading):
        return "percent" if percent else "strain"
    bare = not re.search(r"[(\[/µμ]|micro", heading) and qualified and np.abs(values).max() <= 1
    if (
        not says(_PATTERNS["strain"], heading)
        or not (percent or fraction or bare)
        or (true_stress and not qualified)
    ):
        return ""
    if says(_TRUE, heading):
        return "true-percent" if percent else "true"
    return "percent" if percent else "strain"


def stress_measure(heading: str) -> str:
    """`nominal`, `true`, or nothing."""
    true, nominal = says(_TRUE, heading), says(_NOMINAL, heading)
    other = says("second|2nd|pk2|mises|equivalent|deviator", heading)
    return "" if true == nominal or other else "true" if true else "nominal"


def named_test(text: str) -> str:
    """The one standard test that a title or a heading names; or nothing."""
    named = [test for test, pattern in _TESTS.items() if says(pattern, text)]
    if len(named) > 1 or says(_OTHER_TESTS, text) or (not named and says("shear|[γτ]", text)):
        raise InputError(
            "it is not certain which test it holds. Say so with --test: uniaxial, biaxial, planar "
            "(pure shear) or shear (simple shear). Give any other as a load table."
        )
    return named[0] if named else ""

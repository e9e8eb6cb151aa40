"""The units in the headings of a test. An unknown unit is never ignored."""

import re
from collections.abc import Mapping
from dataclasses import replace
from math import pi

from equino_fit.measurement import Measurement, Tests
from rve_contracts.errors import InputError

Units = Mapping[str, float]
"""The size of each unit, by a regular expression for its spellings in lower case."""

PASCALS: Units = {
    "pa": 1.0, "kpa": 1e3, "mpa": 1e6, "gpa": 1e9, "bar": 1e5,
    "psi": 6894.757293168, "ksi": 6894757.293168,
}  # fmt: skip
NEWTONS: Units = {
    "n|newtons?": 1.0, "mn": 1e-3, "cn": 1e-2, "dan": 10.0, "kn": 1e3,
    "gf|g": 9.80665e-3, "kgf|kg|kp": 9.80665, "lbf|lbs?": 4.4482216152605, "kips?": 4448.2216152605,
}  # fmt: skip
MILLIMETRES: Units = {"mm": 1.0, "[µμu]m": 1e-3, "cm": 10.0, "m": 1e3, "in|inch|inches": 25.4}
SQUARE_MILLIMETRES: Units = {rf"({name})(\^?2|²)": size**2 for name, size in MILLIMETRES.items()}
FRACTIONS: Units = {
    r"-|1|mm/mm|in/in|m/m|cm/cm|unitless|dimensionless": 1.0,
    r"%|percent|prozent|pct": 1e-2,
    r"‰|mm/m|per.?mill?e|millistrain": 1e-3,
    r"[µμu]m/m|[µμu]in/in|[µμu][eε]|(micro|[µμu]).?strains?": 1e-6,
}
SECONDS: Units = {
    "[µμu]s|microseconds?": 1e-6,
    "ms|msecs?|millise[ck][ou]nd(s|en|es)?": 1e-3,
    "s|se[ck]s?|se[ck][ou]nd(s|en|es)?": 1.0,
    "mins?|minute[sn]?": 60.0,
    "h|hrs?|hours?|std|stunden|heures?": 3600.0,
    "d|days?|tagen?|jours?": 86400.0,
}
HERTZ: Units = {"hz": 1.0, "khz": 1e3, r"rad/s(ec)?": 1 / (2 * pi)}
_NO_UNIT = r"[-1]?|true|cauchy|nominal|engineering|eng\.?|total|elapsed|stress|time|t|ω"
_FACTOR = r"[x×*] ?\d|\d ?[x×*^]|10\^|\d[eE]"


def size_of(unit: str, units: Units) -> float | None:
    """Return the size of a unit, or None if it is not one of these `units`."""
    word = unit.strip().rstrip(".").lower()
    return next((size for names, size in units.items() if re.fullmatch(names, word)), None)


def size_in(heading: str, units: Units) -> float | None:
    """Return the size of the unit that a heading names, in brackets or at its end, or None.

    >>> size_in("Strain (Extension) [%]", FRACTIONS), size_in("Weg in cm", MILLIMETRES)
    (0.01, 10.0)
    """
    text = re.sub(r" */ *", "/", heading.replace("_", " ").replace("%", " %"))
    brackets = re.findall(r"[(\[]([^()\[\]]+)", text)
    last = re.split(r"[ ,]+", text)[-1]
    # A 1 at the end numbers a channel, and a single letter is a unit only after a name.
    bare = [] if last == "1" or (last == text and len(last) < 3) else [last, last.partition("/")[2]]
    if bare[1:] and len(last.partition("/")[0]) < 4 and last != text:
        bare.pop()  # "mm/min" is not "min"
    words = [*brackets[::-1], *bare, *re.findall(r"(?i)%|percent|microstrain", text)]
    return next(filter(None, (size_of(word, units) for word in words)), None)


def bracketed(heading: str) -> str:
    """Return the text in the last brackets of a heading, unless it only qualifies the name."""
    found = (text.strip() for text in re.findall(r"[(\[]([^()\[\]]+)", heading)[::-1])
    return next((text for text in found if not re.fullmatch(_NO_UNIT, text.lower())), "")


def pascals_in(unit: str) -> float | None:
    """Return the size in Pa of a unit of stress or of force over area, or None for any other.

    >>> pascals_in("kN/mm2"), pascals_in("furlongs")
    (1000000000.0, None)
    """
    force, _, area = unit.partition("/")
    newtons, square_millimetres = size_of(force, NEWTONS), size_of(area, SQUARE_MILLIMETRES)
    if newtons and square_millimetres:  # in N/m², MN is likelier than mN
        return (1e6 if force == "MN" else newtons) * 1e6 / square_millimetres
    return size_of(unit, PASCALS)


def stress_unit(heading: str) -> str:
    """Return the unit of stress as a heading writes it, known or not. It is empty if none."""
    text = re.sub(r"(?<=[mn])(\^2|\*\*2|²)", "2", heading.replace("_", " "))
    text = re.sub(r" */ *", "/", text)
    text = re.sub(r"(?i)\b([kMG]) (?=Pa\b|N/)", r"\1", text)
    if re.search(_FACTOR, text):
        return bracketed(text) or text
    words = re.findall(r"\w+/\w+2|\w+", re.sub(r"(?i)stress/", " ", text))
    known = [word for word in words if pascals_in(word)]
    return known[0] if known else bracketed(text) or next((w for w in words if "/" in w), "")


def seconds_in(heading: str) -> float | None:
    """Return a column's unit in seconds: 1 if the heading names none, and None if it is unknown."""
    text = heading.lower().replace("_", " ")
    after_name = re.search(r"(?:time|zeit|temps)\W+(?:[ie]n )?(\w+)$", text)
    unit = bracketed(text) or (after_name[1] if after_name else "")
    words = [unit] if unit else re.findall(r"\w+", text)
    default = 1.0 if re.fullmatch(_NO_UNIT, unit) else None
    return next(filter(None, (size_of(word, SECONDS) for word in words)), default)


def _converted(test: Measurement, unit: str) -> Measurement:
    """Return the test with its stresses in this `unit`. Raises InputError."""
    given, wanted = pascals_in(test.unit or unit), pascals_in(unit)
    if not given or not wanted:
        raise InputError(
            f"{test.title}: its stresses are in '{test.unit}', which cannot be converted to "
            f"{unit}. Give them in Pa, kPa, MPa, GPa, psi or ksi."
        )
    factor = given / wanted
    left_out = None if test.left_out is None else test.left_out * [1, factor]
    return replace(test, stress=test.stress * factor, left_out=left_out, unit=unit)


def in_one_unit(measurements: Tests, unit: str | None) -> list[Measurement]:
    """Return the measurements in this `unit`, or in the one that they share. Raises InputError."""
    if unit:
        return [_converted(each, unit) for each in measurements]
    named = {each.unit for each in measurements if each.unit}
    if len({f"{size:.6g}" if (size := pascals_in(each)) else each for each in named}) > 1:
        raise InputError(
            f"the tables give stresses in {' and '.join(sorted(named))}. Name the unit of the "
            "constants, as in --unit MPa."
        )
    return list(measurements)

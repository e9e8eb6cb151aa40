"""The units of stress and time in the headings of a test. An unknown one is never passed over."""

import re
from collections.abc import Sequence
from dataclasses import replace

from homogenize.fitting.measurement import Measurement
from rve_contracts.errors import InputError

_PASCALS = {
    "pa": 1.0, "kpa": 1e3, "mpa": 1e6, "gpa": 1e9, "bar": 1e5,
    "psi": 6894.757293168, "ksi": 6894757.293168,
}  # fmt: skip
_NEWTONS = {"n": 1.0, "dan": 10.0, "kn": 1e3, "kgf": 9.80665, "kg": 9.80665, "lbf": 4.4482216152605}
_SQUARE_METRES = {"m2": 1.0, "cm2": 1e-4, "mm2": 1e-6, "in2": 0.0254**2}
_SECONDS = {
    "µs|μs|us|microseconds?": 1e-6,
    "ms|msecs?|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
}
_NO_UNIT = r"[-1]?|true|cauchy|nominal|engineering|eng\.?|total|elapsed|stress|time"
_FACTOR = r"[x×*] ?\d|\d ?[x×*^]|10\^|\d[eE]"


def _bracketed(heading: str) -> str:
    """What the last brackets hold, unless that only qualifies the name."""
    found = (text.strip() for text in re.findall(r"[(\[]([^()\[\]]+)", heading)[::-1])
    return next((text for text in found if not re.fullmatch(_NO_UNIT, text.lower())), "")


def pascals_in(unit: str) -> float | None:
    """Those of a named unit of stress, or of a force over an area; None for any other.

    >>> pascals_in("kN/mm2"), pascals_in("furlongs")
    (1000000000.0, None)
    """
    force, _, area = unit.lower().partition("/")
    if force in _NEWTONS and area in _SQUARE_METRES:
        return _NEWTONS[force] / _SQUARE_METRES[area]
    return _PASCALS.get(unit.lower())


def stress_unit(heading: str) -> str:
    """The unit as the heading writes it, known or not; or nothing."""
    text = re.sub(r"(?<=[mn])(\^2|\*\*2|²)", "2", heading.replace("_", " "))
    text = re.sub(r" */ *", "/", text)
    text = re.sub(r"(?i)\b([kMG]) (?=Pa\b|N/)", r"\1", text)
    if re.search(_FACTOR, text):
        return _bracketed(text) or text
    words = re.findall(r"\w+/\w+2|\w+", re.sub(r"(?i)stress/", " ", text))
    known = [word for word in words if pascals_in(word)]
    return known[0] if known else _bracketed(text) or next((w for w in words if "/" in w), "")


def seconds_in(heading: str) -> float | None:
    """Those of the unit of a column of time: one if it names none, and None for an unknown one."""
    text = heading.lower().replace("_", " ")
    after_name = re.search(r"time\W+(?:in )?(\w+)$", text)
    unit = _bracketed(text) or (after_name[1] if after_name else "")
    for word in [unit] if unit else re.findall(r"\w+", text)[1:]:
        for names, seconds in _SECONDS.items():
            if re.fullmatch(names, word.rstrip(".")):
                return seconds
    return 1.0 if re.fullmatch(_NO_UNIT, unit) else None


def _factor(test: Measurement, unit: str) -> float:
    given, wanted = pascals_in(test.unit or unit), pascals_in(unit)
    if not given or not wanted:
        raise InputError(
            f"{test.title}: its stresses are in '{test.unit}', which cannot be converted to "
            f"{unit}. Give them in Pa, kPa, MPa, GPa, psi or ksi."
        )
    return given / wanted


def in_one_unit(measurements: Sequence[Measurement], unit: str | None) -> list[Measurement]:
    """With their stresses in this `unit`, or in the one that they share. Raises InputError."""
    if unit:
        return [
            replace(each, stress=each.stress * _factor(each, unit), unit=unit)
            for each in measurements
        ]
    named = {each.unit for each in measurements if each.unit}
    if len({f"{size:.6g}" if (size := pascals_in(each)) else each for each in named}) > 1:
        raise InputError(
            f"the tables give stresses in {' and '.join(sorted(named))}. Name the unit of the "
            "constants, as in --unit MPa."
        )
    return list(measurements)

"""The ranges in which the constants of a plain law are sought, from the size of its test curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from homogenize.fitting.measurement import Measurement
from rve_contracts.errors import InputError
from rve_contracts.family import Family
from rve_contracts.parameters import plain_name

PHASE = "material"
LAWS = (
    "neo-hooke",
    "mooney-rivlin",
    "yeoh",
    "gent",
    "arruda-boyce",
    "polynomial",
    "ogden",
    "hyperfoam",
    "st-venant-kirchhoff",
    "von-mises",
)
_OF_VOLUME = {"nu", "D", "D1", "bulk", "lambda"}
_EXPONENTS: dict[int, list[tuple[float, float]]] = {
    1: [(-9, 12)],
    2: [(0.1, 12), (-9, 4)],
    3: [(0.1, 4), (2, 12), (-9, -0.1)],
}
"""Those of Ogden's terms. A rubber has a small one, a large one for the upturn, and a negative."""


@dataclass(frozen=True)
class LawRequest:
    """A `law` by name, with so many `terms`, viscous `branches`, and perhaps the Mullins effect.

    `points` is the number of rows of the table `plastic`, for von-mises.
    """

    law: str
    terms: int | None = None
    branches: int = 0
    mullins: bool = False
    points: int | None = None


def _range(low: float, high: float) -> dict[str, float]:
    return {"from": float(f"{low:.2g}"), "to": float(f"{high:.2g}")}


def _sizes(tests: Sequence[Measurement]) -> tuple[float, float, float]:
    """The secant shear modulus at a third of the peak stress, that peak, and the largest Ī₁ − 3."""
    moduli, peaks, excess = [], [], [1e-3]
    for test in tests:
        stress, F = (
            np.linalg.norm(np.nan_to_num(test.stress), axis=1),
            test.F.reshape(-1, 3, 3).copy(),
        )
        for axis in np.flatnonzero(free := test.free[::4]):
            F[:, axis, axis] = np.linalg.det(test.F.reshape(-1, 3, 3)) ** (-1 / free.sum())
        logs = np.log(np.linalg.svd(F, compute_uv=False))
        logs -= logs.mean(axis=1, keepdims=True)
        strain = np.linalg.norm(logs, axis=1)
        if len(rows := np.flatnonzero((stress > stress.max() / 3) & (strain > 1e-9))):
            first = rows[strain[rows].argmin() if test.time is None else 0]
            moduli.append(stress[first] / (2.5 * strain[first]))
        peaks.append(stress.max())
        excess.append(np.exp(2 * logs).sum(axis=1).max() - 3)
    if not moduli:
        raise InputError("the tests change no shape, so they cannot fix a law. Add one that does.")
    return float(np.median(moduli)), max(peaks), max(excess)


def _elastic(request: LawRequest, G: float, peak: float, excess: float) -> dict[str, Any]:
    modulus, half = _range(G / 100, 10 * G), _range(G / 200, 5 * G)

    def higher(order: int) -> dict[str, float]:
        size = 3 * G / max(excess, 0.3) ** (order - 1)
        return _range(-size, size)

    if request.law in ("ogden", "hyperfoam"):
        exponents = [
            _range(*bounds)
            for bounds in _EXPONENTS[request.terms or (3 if request.law == "ogden" else 2)]
        ]
        return {
            "mu": [_range(G * (1e-2 if not k else 1e-7), 10 * G) for k in range(len(exponents))],
            "alpha": exponents,
        }
    if request.law == "polynomial":
        orders = range(2, (request.terms or 2) + 1)
        terms = {f"C{n - j}{j}": higher(n) for n in orders for j in range(n + 1)}
        return {"C10": _range(-2 * G, 3 * G), "C01": _range(-G, 3 * G)} | terms
    if request.law == "yeoh":
        return {"C10": half} | {f"C{n}0": higher(n) for n in range(2, (request.terms or 3) + 1)}
    if request.terms:
        raise InputError(f"the law '{request.law}' has no terms to choose. Leave out --terms.")
    others: dict[str, dict[str, Any]] = {
        "mooney-rivlin": {"C10": _range(-2 * G, 3 * G), "C01": _range(-G, 3 * G)},
        "gent": {"mu": modulus, "Jm": _range(1.1 * excess, 1e4 * max(excess, 1))},
        "arruda-boyce": {"mu": modulus, "lambda_m": _range(1.1, 100)},
        "von-mises": {
            "E": _range(G / 2, 100 * G),
            "yield_stress": _range(peak / 30, 1.5 * peak),
            "hardening": _range(0, 2 * G),
        },
    }
    return others.get(request.law, {"mu": modulus})


def _branches(count: int, G: float, tests: Sequence[Measurement]) -> list[list[Any]]:
    """Each has its own part of the times that the tests can see, so that none can swap."""
    times = [test.time for test in tests if test.time is not None]
    steps = np.concatenate([np.diff(time, prepend=0.0) for time in times])
    if not steps.any():
        raise InputError(
            "no time passes in the tests, so they cannot fix a branch. Mend their time."
        )
    edges = np.geomspace(steps[steps > 0].min(), max(time[-1] for time in times), count + 1)
    return [[_range(G / 300, 10 * G), _range(edges[k] / 5, edges[k + 1] * 5)] for k in range(count)]


def family_of_law(
    request: LawRequest, tests: Sequence[Measurement], given: Mapping[str, float]
) -> tuple[Family, list[str]]:
    """The law with a range for each constant that is not `given`, and what its user should know."""
    G, peak, excess = _sizes(tests)
    constants, notes = _elastic(request, G, peak, excess), []
    if request.branches:
        constants["maxwell"] = _branches(request.branches, G, tests)
    if request.mullins:
        energy = G * excess / 2
        constants["mullins"] = {
            "r": _range(1.1, 20),
            "m": _range(energy / 300, 10 * energy),
            "beta": _range(0, 2),
        }
    if not _OF_VOLUME & given.keys():
        if any(
            not test.test and np.ptp(np.linalg.det(test.F.reshape(-1, 3, 3))) > 1e-3
            for test in tests
        ):
            constants["nu"] = {"from": 0.0, "to": 0.4999}
        elif request.law == "von-mises":
            raise InputError(
                "these tests do not show Poisson's ratio. Give it, as in --set nu=0.35."
            )
        else:
            constants["nu"] = 0.0 if request.law == "hyperfoam" else 0.5
            notes.append(
                f"The tests do not show the change of volume, so nu = {constants['nu']:g} is "
                "taken. Give another with --set nu=VALUE."
            )
    ranges = {
        plain_name(p.name): p.place for p in Family({PHASE: (request.law, constants)}).parameters
    }
    for key, value in given.items():
        *way, last = ranges.get(plain_name(f"{PHASE}.{key}"), (key,))
        entry: Any = constants
        for step in way:
            entry = entry[step]
        entry[last] = value
    return Family({PHASE: (request.law, constants)}), notes

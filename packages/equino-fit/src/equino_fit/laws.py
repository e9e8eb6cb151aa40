"""The ranges in which the constants of a plain law are sought, from the size of its curves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from equino_fit.flow import Flow, flow_of
from equino_fit.measurement import Measurement, Tests
from equino_fit.ranges import AutomaticFamily
from equino_fit.starts import starts_of, with_lateral_stretches
from rve_contracts.errors import InputError
from rve_contracts.material import checked_constants
from rve_contracts.parameters import parameters_in, plain_name, with_values

PHASE = "material"
_TERMS = {"yeoh": 3, "polynomial": 2, "ogden": 3, "hyperfoam": 2}
"""The laws that take `--terms`, and its default."""
_OTHERS = "neo-hooke", "mooney-rivlin", "gent", "arruda-boyce", "st-venant-kirchhoff", "von-mises"
LAWS = (*_TERMS, *_OTHERS)
"""The laws that can be fitted by their names."""
_OF_VOLUME = {"nu", "D", "D1", "bulk", "lambda"}
_EXPONENTS: dict[int, list[tuple[float, float]]] = {
    1: [(-9, 12)],
    2: [(0.1, 12), (-9, 4)],
    3: [(0.1, 4), (2, 12), (-9, -0.1)],
}
"""The ranges of Ogden's exponents, by the number of terms. A rubber has a small exponent, a large
one for the upturn, and a negative one."""
_CURVED = 0.025
"""The table `plastic` replaces a straight hardening line if the two differ by this share of the
peak stress, in the root mean square. Simulated resins give 3.7 to 5 %, an aluminium alloy 1.8 %."""


@dataclass(frozen=True)
class LawRequest:
    """The plain law that the user has asked for.

    Attributes:
        law: the name of the law.
        terms: the number of its terms, or None for the default.
        branches: the number of viscous branches to add.
        mullins: whether to add the Mullins effect.
        points: the number of rows of the table `plastic`, for von-mises. With 0 the hardening is a
            straight line, and with None the curves decide.
    """

    law: str
    terms: int | None = None
    branches: int = 0
    mullins: bool = False
    points: int | None = None


def _range(low: float, high: float) -> dict[str, float]:
    """Return a range as a study file gives it, with both ends rounded to two digits."""
    return {"from": float(f"{low:.2g}"), "to": float(f"{high:.2g}")}


def _sizes(tests: Tests) -> tuple[float, float, float]:
    """Return the secant shear modulus at a third of the peak stress, the peak, and max(Ī₁ − 3)."""
    moduli, peaks, excess = [], [], [1e-3]
    for test in tests:
        if test.holds_moduli:
            if not (seen := test.stress[:, test.driven] > 0).any():
                raise InputError(f"{test.title}: holds no positive modulus. Check its columns.")
            moduli.append(test.stress[seen, test.driven].min() / (1 if test.driven else 3))
            continue
        stress = np.linalg.norm(np.nan_to_num(test.stress), axis=1)
        logs = np.log(np.linalg.svdvals(with_lateral_stretches(test, 0.5)))
        logs -= logs.mean(axis=1, keepdims=True)
        strain = np.linalg.norm(logs, axis=1)
        if len(rows := np.flatnonzero((stress > stress.max() / 3) & (strain > 1e-9))):
            first = rows[strain[rows].argmin() if test.time is None else 0]
            moduli.append(stress[first] / (2.5 * strain[first]))
        peaks.append(stress.max())
        excess.append(np.exp(2 * logs).sum(axis=1).max() - 3)
    if any(test.kind == "flow" for test in tests):
        moduli = moduli or [100 * max(peaks)]
    if not moduli:
        raise InputError("the tests change no shape, so they cannot fix a law. Add one that does.")
    return float(np.median(moduli)), max(peaks, default=min(moduli) / 30), max(excess)


def _elastic(request: LawRequest, G: float, excess: float) -> dict[str, Any]:
    """Return the ranges of the elastic constants, for a shear modulus G and the largest Ī₁ − 3."""
    if request.terms and request.law not in _TERMS:
        raise InputError(f"the law '{request.law}' has no terms to choose. Leave out --terms.")
    terms, modulus = request.terms or _TERMS.get(request.law, 1), _range(G / 100, 10 * G)
    sizes = {n: 3 * G / max(excess, 0.3) ** (n - 1) for n in range(2, terms + 1)}  # by the order
    match request.law:
        case "ogden" | "hyperfoam":
            mu = [_range(G * (1e-7 if k else 1e-2), 10 * G) for k in range(terms)]
            return {"mu": mu, "alpha": [_range(*bounds) for bounds in _EXPONENTS[terms]]}
        case "polynomial" | "mooney-rivlin":
            higher = {f"C{n - j}{j}": _range(-s, s) for n, s in sizes.items() for j in range(n + 1)}
            return {"C10": _range(-2 * G, 3 * G), "C01": _range(-G, 3 * G)} | higher
        case "yeoh":
            higher = {f"C{n}0": _range(-s, s) for n, s in sizes.items()}
            return {"C10": _range(G / 200, 5 * G)} | higher
        case "gent":
            return {"mu": modulus, "Jm": _range(1.1 * excess, 1e4 * max(excess, 1))}
        case "arruda-boyce":
            return {"mu": modulus, "lambda_m": _range(1.1, 100)}
        case "von-mises":
            return {"E": _range(G / 2, 100 * G)}
    return {"mu": modulus}


def _with_table(flow: Flow, peak: float) -> dict[str, Any]:
    """Return the range of E, and the table `plastic` with a range for the stress of each row."""
    strains = [float(f"{strain:.4g}") for strain in flow.strains]
    stresses = _range(min(flow.stresses[0] or peak, peak) / 10, 3 * max(flow.stresses[-1], peak))
    table = [[dict(stresses), strain] for strain in sorted(set(strains))]
    return {"E": _range(flow.E / 10, 10 * flow.E), "plastic": table}


def _plastic(
    request: LawRequest, tests: Tests, given: Mapping[str, float], G: float, peak: float
) -> tuple[dict[str, Any], list[str]]:
    """Return the ranges of von-mises, with a straight hardening line or a table, and any notes."""
    nu, E = min(given.get("nu", 0.35), 0.5), max(given.get("E", 0.0), 0.0) or None
    line = flow_of(tests, nu, E, request.points or 2)
    if request.points:
        if not line or len(line.strains) < request.points:
            raise InputError(
                f"the tests have too few rows beyond yield for a table of {request.points} points. "
                "Give a smaller --points, or leave it out."
            )
        return _with_table(line, peak), []
    constants = {"yield_stress": _range(peak / 30, 1.5 * peak), "hardening": _range(0, 2 * G)}
    if not line:
        return constants, []
    slope = min(line.E, line.stresses[-1] / (line.strains[-1] or 1e-30))
    constants |= {"E": _range(line.E / 10, 10 * line.E), "hardening": _range(0, 2 * slope)}
    if (
        request.points is None
        and not (request.branches or {"yield_stress", "hardening"} & given.keys())
        and all(test.is_standard or test.kind == "flow" for test in tests)
        and np.mean(line.misfit**2) > _CURVED**2
        and (curve := flow_of(tests, nu, E, None))
        and len(curve.strains) > 2
        and (gap := np.sqrt(np.mean((line.misfit - curve.misfit) ** 2))) > _CURVED
    ):
        note = (
            f"A straight hardening line misses the curve by {100 * gap:.2g} % of its peak, so the "
            f"table plastic is fitted, with {len(curve.strains)} points. Choose their number with "
            "--points N, or the line with --points 0."
        )
        return _with_table(curve, peak), [note]
    return constants, []


def _times_of(test: Measurement) -> list[float]:
    """Return the time steps of a test and its duration, or the times of its moduli."""
    if test.holds_moduli and test.abscissa is not None:
        x = test.abscissa[test.abscissa > 0]
        return (1 / (2 * np.pi * x) if test.kind == "dma" else x).tolist()
    return [] if test.time is None else [*np.diff(test.time, prepend=0.0), test.time[-1]]


def _branches(count: int, G: float, tests: Tests) -> list[list[Any]]:
    """Return the ranges of the branches. Each has its own span of times, so they rarely swap."""
    if not (times := [time for test in tests for time in _times_of(test) if time > 0]):
        raise InputError(
            "no time passes in the tests, so they cannot fix a branch. Check their times."
        )
    edges = np.geomspace(min(times), max(times), count + 1)
    return [[_range(G / 300, 10 * G), _range(edges[k] / 5, edges[k + 1] * 5)] for k in range(count)]


def _check_request(
    request: LawRequest, tests: Tests, given: Mapping[str, float], shows_nu: bool
) -> None:
    """Raise InputError that names every flag that is missing or wrong for these tests."""
    yields, faults = request.law == "von-mises", []
    if request.points is not None and not yields:
        faults.append(f"the law '{request.law}' has no table plastic. Leave out --points.")
    if not request.branches and (moduli := [t.title for t in tests if t.holds_moduli]):
        faults.append(
            f"{moduli[0]} holds moduli that depend on time, so the law needs viscous branches. "
            "Give their number, as in --branches 3."
        )
    if yields and "E" not in given and all(test.kind == "flow" for test in tests):
        faults.append("a flow curve does not show Young's modulus. Give it, as in --set E=3000.")
    if yields and not shows_nu and not _OF_VOLUME & given.keys():
        faults.append("these tests do not show Poisson's ratio. Give it, as in --set nu=0.35.")
    if faults:
        raise InputError(" Also, ".join(faults))


def _checked_volume(law: str, tests: Tests, given: Mapping[str, float]) -> list[str]:
    """Return a note on what a given `nu` means for measured moduli, if there are any.

    The bulk modulus K does not relax, so Young's modulus stays below 9 K. Raises InputError if the
    moduli in tension exceed that limit, or half of it where K follows from `nu`.
    """
    nu, compliance = given.get("nu", 0.5), given.get("D1") or given.get("D")
    bulk = given.get("bulk", 2 / compliance if compliance else np.inf)
    curves = [(t, t.stress[t.stress[:, t.driven] > 0, t.driven]) for t in tests if t.holds_moduli]
    for test, moduli in curves:
        if not test.driven and moduli.max() > 9 * bulk > 0:
            raise InputError(
                f"{test.title}: its modulus reaches {moduli.max():.4g}, but with a bulk modulus of "
                f"{bulk:g} no material exceeds {9 * bulk:.4g}. Check that value and its unit."
            )
    if not curves or not -1 < nu < 0.5:
        return []
    bulks = [moduli * (2 + 2 * nu if test.driven else 1) / (3 - 6 * nu) for test, moduli in curves]
    relaxed, glassy = min(map(np.min, bulks)), max(map(np.max, bulks))
    cause = f"nu = {nu:g} is the ratio of the relaxed material, and the bulk modulus does not relax"
    other = ", and fit a law such as neo-hooke" if law in ("von-mises", "hyperfoam") else ""
    fix = f"If {nu:g} is the glassy ratio, give --set bulk={glassy:.4g} in its place{other}."
    for test, moduli in curves:
        if not test.driven and moduli.max() > 4.5 * relaxed:
            raise InputError(
                f"{test.title}: its modulus reaches {moduli.max():.4g}, but the law's stays below "
                f"{9 * relaxed:.4g}, and near that limit it has a negative Poisson's ratio. The "
                f"cause is that {cause}. {fix}"
            )
    return [f"{cause}, so in fast loads the ratio is lower. {fix}"]


def family_of_law(
    request: LawRequest, tests: Tests, given: Mapping[str, float]
) -> tuple[AutomaticFamily, list[str]]:
    """Return the law with a range for each constant that is not `given`, and notes for the user.

    Raises InputError if the tests cannot determine the law that is requested.
    """
    of_tables = [test.F.reshape(-1, 3, 3) for test in tests if not test.test]
    shows_nu = any(np.ptp(np.linalg.det(F)) > 1e-3 for F in of_tables)
    _check_request(request, tests, given, shows_nu)
    G, peak, excess = _sizes(tests)
    constants, notes = _elastic(request, G, excess), list[str]()
    if request.law == "von-mises":
        ranges, notes = _plastic(request, tests, given, G, peak)
        constants |= ranges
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
        if shows_nu:
            constants["nu"] = {"from": 0.0, "to": 0.4999}
        else:
            constants["nu"] = 0.0 if request.law == "hyperfoam" else 0.5
            notes.append(
                f"The tests do not show the change of volume, so nu = {constants['nu']:g} is "
                "taken. Give another with --set nu=VALUE."
            )
    notes += _checked_volume(request.law, tests, given)
    places = {plain_name(p.name): p.place for p in parameters_in(PHASE, constants)}
    for key, value in given.items():
        place = places.get(plain_name(f"{PHASE}.{key}"))
        constants = with_values(constants, {place: value}) if place else constants | {key: value}
    family = AutomaticFamily({PHASE: (request.law, constants)})
    checked_constants(request.law, family.constants(family.centre)[PHASE], f"phases.{PHASE}")
    return family.widened(starts_of(family, tests)), notes

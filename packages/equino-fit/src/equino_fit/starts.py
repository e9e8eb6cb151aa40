"""Starting values for the constants of a plain law, from closed forms that fit the curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from equino_fit.flow import flow_of
from equino_fit.knots import history_knots
from equino_fit.measurement import Measurement, Tests
from equino_fit.separable import TermFit, TermSum, assumed_noise
from rve_contracts.family import Family
from rve_contracts.parameters import Place
from rve_mechanics.tensors import Floats

Start = Mapping[Place, float]
"""Values for some constants of a phase, by their places. They may lie outside the ranges."""

LARGEST_EXPONENT = 200.0
_ROWS = 100  # of a test


def with_lateral_stretches(test: Measurement, nu: float) -> Floats:
    """Return F (n, 3, 3) with the free stretches that Poisson's ratio gives in log strain."""
    F, free = test.F.reshape(-1, 3, 3).copy(), np.flatnonzero(test.free[::4])
    if len(free):
        F[:, free, free] = np.linalg.det(F)[:, None] ** (-nu if len(free) > 1 else nu / (nu - 1))
    return F


def _ogden_sum(tests: Tests, nu: float) -> tuple[TermSum, float]:
    """Return the model of Ogden's terms in these tests, and the largest |α| that is safe.

    A term is τ = 2μ/α (b^(α/2) − p I), with no stress along axis 3.
    """
    logs, weights = [], []
    for test in tests:
        F = with_lateral_stretches(test, nu)
        squares, axes = np.linalg.eigh(F @ F.mT)
        parts = np.einsum("nia,nja->naij", axes, axes) - axes[:, 2, :, None, None] ** 2 * np.eye(3)
        measure = np.eye(3) / np.linalg.det(F)[:, None, None] if test.true else np.linalg.inv(F).mT
        weights.append((parts @ measure[:, None]).reshape(-1, 3, 9).mT[test.measured])
        logs.append(np.log(squares)[np.nonzero(test.measured)[0]] / 2)
    log, weight = np.concatenate(logs)[..., None], np.concatenate(weights)[..., None]

    def columns(alpha: Floats) -> Floats:
        alpha = np.where(alpha == 0, 1e-9, alpha)
        return 2 / alpha * np.sum(weight * np.expm1(log * alpha), axis=1)

    stresses = [test.stress[test.measured] for test in tests]
    noise = np.concatenate(list(map(assumed_noise, stresses)))
    largest = min(LARGEST_EXPONENT / 2, 100 / (np.abs(log).max() + 1e-300))
    return TermSum(columns, np.concatenate(stresses), noise), largest


def _exponents(low: float, high: float) -> Floats:
    """Return a grid of Ogden's exponents, which is finest near zero."""
    return np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), 30))


def _ogden_starts(family: Family, alpha: Sequence[float], tests: Tests, nu: float) -> list[Start]:
    """Return the best terms within the ranges of the exponents, unless others clearly fit better.

    One term is sought with either sign, as a test in one direction can hardly tell those apart.
    """
    tests = [history_knots(t, _ROWS).states for t in tests if t.test and t.kind == "strain"]
    if not (tests := [test for test in tests if test.measured.any()]):
        return []
    terms, largest = _ogden_sum(tests, nu)
    ranges = {p.place[1]: (p.low, p.high) for p in family.parameters if p.place[:-1] == ("alpha",)}
    given = [_exponents(*ranges[k]) if k in ranges else np.array([a]) for k, a in enumerate(alpha)]
    found = [terms.fitted([grid.clip(-largest, largest) for grid in given])]
    if len(alpha) == len(ranges) == 1:
        found = [terms.fitted([_exponents(0, end)]) for end in (largest, -largest)]
        found = [each for each in found if not any(other.clearly_beats(each) for other in found)]
    elif ranges:
        wide = _exponents(-largest, largest)
        best = terms.fitted([wide if k in ranges else grid for k, grid in enumerate(given)])
        if len(ranges) == len(alpha):  # list the terms in the order of their ranges
            best = terms.at(np.sort(best.shapes)[np.argsort(np.argsort(alpha))])
        found = [best] if best.clearly_beats(found[0]) else found
    return [_by_place("mu", each.factors) | _by_place("alpha", each.shapes) for each in found]


def _by_place(key: str, values: Floats, *within: int) -> dict[Place, float]:
    """Return the entries of a list of constants by their places, such as ("mu", 0)."""
    return {(key, k, *within): float(value) for k, value in enumerate(values)}


def relaxation_series(tests: Tests, count: int, nu: float) -> TermFit:
    """Fit G(t) = G∞ + Σ Gᵢ exp(−t/τᵢ) to tests that hold moduli, for a constant Poisson's ratio.

    The shapes are ln τᵢ in rising order, and the factors are G∞ and the Gᵢ.
    """
    tests = [test.rows(np.arange(0, len(test.F), 1 + len(test.F) // _ROWS)) for test in tests]
    times, roles, moduli, noise = [], [], [], []
    for test in tests:
        assert test.abscissa is not None
        row, column = np.nonzero(test.measured)
        x, dma = test.abscissa[row], test.kind == "dma"
        times.append(1 / (2 * np.pi * np.maximum(x, 1e-30)) if dma else x)
        roles.append(dma * (1 + (column != test.driven)))
        shear = np.nan_to_num(test.stress) / (1 if test.driven else 2 + 2 * nu)
        moduli.append(shear[row, column])
        noise.append(np.hypot(moduli[-1], 0.1 * shear[row].max(axis=1)) + 1e-6 * shear.max())
    time, role = np.concatenate(times)[:, None], np.concatenate(roles)[:, None]

    def columns(logs: Floats) -> Floats:
        ratio = time / np.exp(logs)
        forms = np.exp(-ratio), 1 / (1 + ratio**2), ratio / (1 + ratio**2)  # in time, G′ and G″
        return np.hstack([role != 2, np.choose(role, forms)])

    seen = time[(time > 0) & (time < 1e20)]
    grid = np.linspace(np.log(seen.min(initial=1e20) / 3), np.log(3 * seen.max(initial=1e-20)), 30)
    series = TermSum(columns, np.concatenate(moduli), np.concatenate(noise) + 1e-300)
    return series.at(np.sort(series.fitted([grid] * count).shapes))


def _viscous_start(constants: Mapping[str, Any], tests: Tests, nu: float) -> dict[Place, float]:
    """Return the elastic moduli and the branches of the `relaxation_series` of these tests."""
    key = "maxwell" if "maxwell" in constants else "prony"
    series = relaxation_series(tests, len(np.reshape(constants[key], (-1, 2))), nu)
    G, *moduli = np.maximum(series.factors, 1e-4 * series.factors.sum())
    G = series.factors[0] or G
    if key == "prony":
        sudden = G + sum(moduli)
        moduli = [each / sudden for each in moduli]
        G = sudden if constants.get("moduli") == "instantaneous" else G
    elastic: dict[Place, float] = {("mu",): G, ("mu", 0): G, ("shear",): G}
    elastic |= {("E",): G * (2 + 2 * nu), ("C10",): G / 2, ("C01",): 0.0}
    return elastic | _by_place(key, np.array(moduli), 0) | _by_place(key, np.exp(series.shapes), 1)


def _plastic_start(
    family: Family, constants: Mapping[str, Any], tests: Tests, nu: float
) -> dict[Place, float]:
    """Return E and the constants of flow, from the flow curve that these tests show."""
    table = np.reshape(constants.get("plastic", []), (-1, 2))
    sought = {p.place for p in family.parameters}
    E = None if ("E",) in sought else constants.get("E")
    if not (flow := flow_of(tests, nu, E, max(len(table), 2))):
        return {}
    start: dict[Place, float] = {("E",): flow.E}
    if len(flow.strains) < 2:  # it never yields
        return start | {("yield_stress",): 1.2 * flow.stresses[0], ("hardening",): flow.E / 20}
    if len(table):
        return start | _by_place("plastic", np.interp(table[:, 1], flow.strains, flow.stresses), 0)
    slope = np.ptp(flow.stresses) / flow.strains[-1]
    return start | {("yield_stress",): flow.stresses[0], ("hardening",): slope}


def starts_of(family: Family, tests: Tests) -> list[Start]:
    """Return the starts for a family of one phase, or none if no closed form is near its law."""
    ((law, _),) = family.phases.values()
    (constants,) = family.constants(family.centre).values()
    nu = float(np.clip(np.mean(constants.get("nu", 0 if law == "hyperfoam" else 0.5)), -0.9, 0.5))
    start: dict[Place, float] = {}
    if (moduli := [t for t in tests if t.holds_moduli]) and {"maxwell", "prony"} & set(constants):
        start = _viscous_start(constants, moduli, nu)
    if law == "von-mises":
        start = _plastic_start(family, constants, tests, nu) | start
    if law in ("ogden", "hyperfoam"):
        alpha = np.ravel(constants["alpha"]).tolist()
        if terms := _ogden_starts(family, alpha, tests, nu):
            return [start | dict(each) for each in terms]
    return [start] if start else []

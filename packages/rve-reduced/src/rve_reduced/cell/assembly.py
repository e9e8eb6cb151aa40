"""Build a reduced cell from its modes and its points, for any laws."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from rve_mechanics.laws.elastic import ElasticLaw, PhaseLaw, phase_laws
from rve_mechanics.tensors import Floats, Integers
from rve_reduced.cell.fields import FieldFit
from rve_reduced.cell.solver import ReducedCell
from rve_reduced.cell.tables import CellTables


def stiffness_ratios(materials: Collection[ElasticLaw]) -> Floats:
    """Return each phase's shear modulus over the least. A yielding phase has that of its flow."""
    moduli = np.array([m.flow_modulus or m.shear_modulus for m in materials])
    return moduli / moduli.min()


def assembled(
    laws: Sequence[PhaseLaw],
    modulus: float,
    phase: Integers,
    weights: Floats,
    gradient: Floats,
    pressure: Floats,
    solid: bool,
) -> ReducedCell:
    """Return the reduced cell with these parts of its `CellTables`. `solid` means without voids.

    The modes of the `pressure` (q, n) begin with its mean, and are made orthonormal in the weights
    times the phases' compliance. Raises LinAlgError if the points cannot tell the modes apart.
    """
    compliance = np.array([law.compliance for law in laws])[phase]
    if (mixed := compliance > 0).any():
        products = pressure.T * (weights * compliance) @ pressure
        if np.linalg.cond(products) > 1e12:
            raise np.linalg.LinAlgError
        pressure = np.linalg.solve(np.linalg.cholesky(products), pressure.T).T
    dilatation = compliance[:, None] * pressure
    if mixed.any() and solid:
        # A uniform pressure does no work on ũ. The rule would have it do some, κ times its error.
        mean = weights @ pressure / weights[mixed].sum()
        pressure, dilatation = np.vstack([pressure - mean, mean]), np.vstack([dilatation, 0 * mean])
        weights, phase = np.append(weights, 1), np.append(phase, len(laws))
        gradient = np.concatenate([gradient, np.zeros_like(gradient[:1])])
    unknown = np.zeros((gradient.shape[3], 6))
    tables = CellTables(weights, phase, gradient, pressure, dilatation, unknown, modulus)
    rates = ReducedCell(tables, laws).linear_response(0.0)[1]
    return ReducedCell(replace(tables, elastic_rates=rates), laws)


def with_materials(
    cell: ReducedCell, materials: Collection[ElasticLaw], pointwise_bulks: Sequence[float]
) -> ReducedCell:
    """Return a reduced cell with the modes and points of `cell`, but with other materials."""
    tables, own = cell.tables, slice(cell.points)
    compliance = np.array([law.compliance or 1.0 for law in cell.laws])[tables.phase[own], None]
    return assembled(
        phase_laws(materials, pointwise_bulks),
        min(material.shear_modulus for material in materials),
        tables.phase[own],
        tables.weights[own],
        tables.gradient[own],
        tables.dilatation[own] / compliance,
        solid=len(tables.weights) > cell.points,
    )


def reweighted(fit: FieldFit, cell: ReducedCell, materials: Collection[ElasticLaw]) -> FieldFit:
    """Return the fit with new weights, by which the stiffer of these materials count less."""
    tables, own = cell.tables, slice(cell.points)
    ratios = stiffness_ratios(materials)[tables.phase[own]]
    return replace(fit, weights=tables.weights[own] / np.sqrt(ratios))

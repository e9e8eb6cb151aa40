"""Which phases get mixed elements, and the warnings about elements that lock."""

from collections.abc import Collection, Mapping
from typing import Literal

from rve_contracts.errors import InputError
from rve_mechanics.elements import Element
from rve_mechanics.laws.elastic import ElasticLaw, poisson_ratio

Formulation = Literal["auto", "mixed", "displacement"]
"""The values of `solver.formulation`."""

NEARLY_INCOMPRESSIBLE = 0.45
"""Above this Poisson's ratio, linear triangles and tetrahedra are made quadratic."""


def locking_ratio(law: ElasticLaw) -> float:
    """Return the Poisson's ratio that decides on locking, which is that of the softest shear."""
    return poisson_ratio(law.stiffnesses[0] / 2, law.bulk_modulus) - 1e-9


def is_rubber(law: ElasticLaw) -> bool:
    """Return whether a law's bulk modulus is more than twenty times its shear modulus."""
    return locking_ratio(law) > 0.475


def _ratio_in_flow(law: ElasticLaw) -> float:
    """Return the `locking_ratio`, or 0.5 for a law whose plastic flow keeps the volume."""
    return 0.5 if law.flow_modulus else locking_ratio(law)


def _locks(law: ElasticLaw, element: Element) -> bool:
    return _ratio_in_flow(law) > element.locks_above


def needs_quadratic(laws: Collection[ElasticLaw], formulation: Formulation) -> bool:
    """Return whether these laws need elements that can take a pressure."""
    needed = any(_ratio_in_flow(law) > NEARLY_INCOMPRESSIBLE for law in laws)
    return formulation == "mixed" or (formulation == "auto" and needed)


def mixed_phases(
    materials: Mapping[str, ElasticLaw], kinds: Collection[Element], formulation: Formulation
) -> tuple[bool, ...]:
    """Return whether the elements of each material get a pressure. Raises InputError.

    `kinds` are the kinds of element in the cell.
    """
    linear = [kind.name for kind in kinds if not kind.takes_pressure]
    if formulation == "displacement" or (formulation == "auto" and linear):
        return (False,) * len(materials)
    if linear:
        raise InputError(
            f"solver.formulation is 'mixed', and {linear[0]} elements take no pressure. "
            "Set cell.order = 2, or remove one of the two keys."
        )
    mixed = []
    for name, law in materials.items():
        locks = any(_locks(law, kind) for kind in kinds)
        if formulation == "mixed" and locks and not law.split:
            raise InputError(
                f"solver.formulation is 'mixed', but the law of phases.{name} has no term in J "
                "alone that holds its bulk modulus. Take another law, or remove the key."
            )
        mixed.append((locks or formulation == "mixed") and law.split is not None)
    return tuple(mixed)


def check_splits(materials: Mapping[str, ElasticLaw], mixed: tuple[bool, ...]) -> None:
    """Raise InputError if these materials, a member of a family, cannot take its mixed elements."""
    for (name, law), has_pressure in zip(materials.items(), mixed, strict=True):
        if has_pressure and not law.split:
            raise InputError(
                f"phases.{name}: its ranges reach from nearly incompressible to nu = "
                f"{law.poisson_ratio:.2g}, where its law takes no mixed elements. Narrow them."
            )


def span_warnings(members: Collection[Mapping[str, ElasticLaw]]) -> list[str]:
    """Return a warning for each phase whose ranges reach from compressible to incompressible."""
    compressible = {name for each in members for name, law in each.items() if not is_rubber(law)}
    tight = {name for each in members for name, law in each.items() if locking_ratio(law) > 0.499}
    return [
        f"phases.{name}: its ranges reach from compressible to incompressible. Near nu = 0.5 the "
        "model is least accurate, and its estimate can be too low. For such members, build a "
        "second family with nu above 0.48."
        for name in sorted(compressible & tight)
    ]


def locking_warnings(
    materials: Mapping[str, ElasticLaw], mixed: tuple[bool, ...], kinds: Collection[Element]
) -> list[str]:
    """Return a warning for each phase whose elements lock, because they have no pressure."""
    warnings = []
    for (name, law), has_pressure in zip(materials.items(), mixed, strict=True):
        for kind in kinds:
            if has_pressure or not _locks(law, kind):
                continue
            if not all(other.takes_pressure or other.other_degrees for other in kinds):
                fix = "Mesh the cell without pyramids."
            elif not all(other.takes_pressure for other in kinds):
                fix = "Set cell.order = 2."
            elif law.split:
                fix = "The default solver.formulation and model.recipe give them a pressure."
            else:
                fix = "Mixed elements need a law whose bulk modulus lies in a term of J alone."
            cause = f"has nu = {locking_ratio(law):.6g}. Above {kind.locks_above:g}"
            if law.flow_modulus:
                cause = "keeps its volume when it yields. There"
            warnings.append(
                f"phases.{name} {cause}, displacement elements of the type {kind.name} lock: they "
                f"come out too stiff. {fix}"
            )
    return warnings


def check_stability(stability: str, materials: Mapping[str, ElasticLaw]) -> None:
    """Raise InputError if `solver.stability` asks for Bloch waves in a cell with history."""
    names = [name for name, law in materials.items() if law.state_size]
    if stability == "bloch" and names:
        raise InputError(
            f"solver.stability = 'bloch' is for elastic cells, and phases.{names[0]} has history, "
            "with which buckling depends on the path. Remove the key."
        )

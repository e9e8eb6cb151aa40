"""The phases of a study, and the elements that belong to each."""

from dataclasses import dataclass

import numpy as np

from rve_contracts.errors import InputError, listed
from rve_contracts.formulation import Formulation, is_rubber, needs_quadratic
from rve_contracts.material import Material
from rve_contracts.study.sections import PhaseSettings, spelling
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Integers


def _describe_tags(mesh: Mesh | Grid) -> str:
    return f"The cell has the tags {listed(map(mesh.label, np.unique(mesh.tags).tolist()))}."


def _tags_of(label: int | str, mesh: Mesh | Grid) -> list[int]:
    """Return the tags that a label of a study stands for: a group's name, or a number."""
    if str(label) in mesh.names:
        return mesh.names[str(label)]
    named = {spelling(name): tags for name, tags in mesh.names.items()}
    word = spelling(str(label))
    return named.get(word, [int(word)] if word.lstrip("-").isdecimal() else [])


@dataclass(frozen=True, eq=False)
class Phases:
    """All that is needed to give each element its material.

    Attributes:
        keys: the table `[phases.NAME]` of each phase.
        materials: the material of each phase that is not void.
        formulation: the value of `solver.formulation`.
    """

    keys: dict[str, PhaseSettings]
    materials: dict[str, Material]
    formulation: Formulation = "auto"

    @property
    def voids(self) -> dict[str, PhaseSettings]:
        """The tables of the phases that are void."""
        return {name: keys for name, keys in self.keys.items() if name not in self.materials}

    @property
    def rubber_contrast(self) -> float:
        """The largest shear modulus divided by the least of a rubber with mixed elements.

        It is zero if there is no such rubber.
        """
        laws = self.materials.values()
        rubbers = [law.shear_modulus for law in laws if is_rubber(law) and law.split]
        if self.formulation == "displacement" or not rubbers:
            return 0.0
        return max(law.shear_modulus for law in laws) / min(rubbers)

    @property
    def need_quadratic(self) -> bool:
        """Whether linear triangles, tetrahedra or wedges would lock with these materials."""
        return needs_quadratic(self.materials.values(), self.formulation)

    def of_elements(self, mesh: Mesh | Grid, voids_removed: bool = False) -> Integers:
        """Return each element's index in `materials`, or −1 for a void element, (e,).

        If `voids_removed`, the mesh need not have the elements of the void phases. Raises
        InputError unless every element belongs to exactly one phase.
        """
        if not self.keys:
            raise InputError("there are no phases. Add a table such as [phases.matrix] for each.")
        present = set(np.unique(mesh.tags).tolist())
        owner: dict[int, str] = {}
        for name, phase in self.keys.items():
            alone = len(self.keys) == 1 and len(present) == 1
            for label in phase.tags or (list(present) if alone else [name]):
                tags = _tags_of(label, mesh)
                if not present.intersection(tags) and (name in self.materials or not voids_removed):
                    raise InputError(
                        f"phases.{name}: no element has the tag or group name {label!r}. "
                        f"{_describe_tags(mesh)} Set phases.{name}.tags."
                    )
                for tag in tags:
                    if owner.setdefault(tag, name) != name:
                        raise InputError(
                            f"the tag {tag} belongs to both phases.{owner[tag]} and phases.{name}. "
                            f"{_describe_tags(mesh)} Give each element to one phase."
                        )
        if orphans := sorted(present - owner.keys()):
            raise InputError(
                f"the tag {orphans[0]} belongs to no phase. {_describe_tags(mesh)} "
                "Add a phase for it, or add it to the tags of one."
            )
        places = {name: k for k, name in enumerate(self.materials)}
        of_tags = np.array([places.get(owner[tag], -1) for tag in sorted(present)])
        return of_tags[np.searchsorted(sorted(present), mesh.tags)]

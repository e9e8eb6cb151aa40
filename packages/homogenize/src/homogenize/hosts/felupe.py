"""A model as a FElupe material."""

from typing import Any

import felupe
from numpy.typing import ArrayLike

from homogenize.hosts.part import PartLaw
from rve_contracts.protocols import MaterialModel


class Material(felupe.Material):
    """A material for `felupe.SolidBody`, in three dimensions, plane strain or axisymmetry.

    It is the model's hyperelastic law, or its modal stress if `modal`. `orientation` is one
    rotation (3, 3) or one for each element, as `homogenize.orientation` makes them.

    >>> field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(felupe.Cube()), dim=3)])
    >>> solid = felupe.SolidBody(Material(homogenize.load("model.h5")), field)
    >>> solid.assemble.matrix().shape
    (24, 24)
    """

    def __init__(
        self, model: MaterialModel, orientation: ArrayLike | None = None, modal: bool = False
    ) -> None:
        self.part = PartLaw(model, orientation, modal)
        super().__init__(self._stress, self._elasticity)

    # FElupe's layout is (3, 3, points, elements). It reuses its buffers, so nothing is cached.
    def _stress(self, x: list[Any], **_: Any) -> list[Any]:
        P = self.part.stress(x[0].transpose(3, 2, 0, 1))
        return [P.transpose(2, 3, 1, 0).copy(), x[-1]]

    def _elasticity(self, x: list[Any], **_: Any) -> list[Any]:
        _P, A = self.part.stress_and_tangent(x[0].transpose(3, 2, 0, 1))
        return [A.transpose(2, 3, 4, 5, 1, 0).copy()]

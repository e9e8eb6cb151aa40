"""Mesh a periodic box of discs or spheres with gmsh. A *ball* is either of the two."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from rve_contracts.errors import ConvergenceError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats
from rve_mesh.generators.keys import Coated
from rve_mesh.headless import gmsh_session

_FRACTION_TOLERANCE = 3e-4
_SEGMENTS = {2: 16, 3: 12}  # the fewest edges round a disc, and round a sphere
_FINEST = 0.03  # the shortest edge in a gap, as a share of the radius
UNIT_BALL = {2: np.pi, 3: 4 / 3 * np.pi}
"""The area of a disc and the volume of a sphere of radius one."""


def polygon_growth(radius: float, size: float, dimension: int) -> float:
    """Estimate the factor by which a radius must grow to make up for edges of this `size`."""
    angle = min(size / radius, 2 * np.pi / _SEGMENTS[dimension])
    return 1 + angle**2 / (12 if dimension == 2 else 8.5)


def expected_elements(size: float, balls: int, box: Floats) -> float:
    """Estimate the number of triangles or tetrahedra of this `size` in a box with so many balls."""
    d = len(box)
    return (2.31 if d == 2 else 4.7) * box.prod() / size**d + balls * (80 if d == 2 else 700)


def _add_ball(occ: Any, at: Floats, radius: float, turn: Floats) -> int:
    if len(at) == 2:
        return occ.addDisk(*at, 0, radius, radius)
    sphere = occ.addSphere(*at, radius)
    if turn.any():
        occ.rotate([(3, sphere)], *at, *turn, np.linalg.norm(turn))
    return sphere


def _pair_faces(model: Any, box: Floats) -> None:
    """Tell gmsh to give each surface on an upper face of the box the mesh of the one opposite."""
    d, occ = len(box) - 1, model.occ
    faces = [face for _, face in model.getEntities(d)]
    limits = np.array([model.getBoundingBox(d, face) for face in faces]).reshape(-1, 2, 3)
    marks = np.array([(*occ.getCenterOfMass(d, face), occ.getMass(d, face)) for face in faces])
    for axis, edge in enumerate(box):
        lower = np.flatnonzero(np.abs(limits[:, :, axis]).max(axis=1) < 1e-5)
        upper = np.flatnonzero(np.abs(limits[:, :, axis] - edge).max(axis=1) < 1e-5)
        translation = np.eye(4)
        translation[axis, 3] = edge
        for face in upper:
            misfit = np.abs(marks[lower] - marks[face] + edge * np.eye(4)[axis]).sum(axis=1)
            opposite = faces[lower[misfit.argmin()]]
            model.mesh.setPeriodic(d, [faces[face]], [opposite], translation.ravel().tolist())


@dataclass(frozen=True)
class Inclusions:
    """Balls in a periodic box, and how finely they are meshed.

    The matrix gets the tag 1, the cores of the balls get 2, and their coatings get 3.

    Attributes:
        keys: the keys of the cell, which give the coating and the elements across each gap.
        box: the edges of the box, (d,).
        centres: the centres of the balls, (n, d).
        size: the length of the elements' edges, before it is multiplied by `keys.scale`.
        turns: a rotation vector (n, 3) for each sphere. Discs ignore it.
    """

    keys: Coated
    box: Floats
    centres: Floats
    size: float
    turns: Floats

    def _images(self) -> Floats:
        """Return the centres (n, 3^d, d) of each ball in this box and in all adjacent ones."""
        return self.centres[:, None] + self.box * list(product((-1, 0, 1), repeat=len(self.box)))

    def _draw(self, occ: Any, shells: Floats) -> dict[int, int]:
        """Build the geometry, and return the tag of each of gmsh's regions."""
        box, d = self.box, len(self.box)
        frame = (d, occ.addRectangle(0, 0, 0, *box) if d == 2 else occ.addBox(0, 0, 0, *box))
        balls = [
            (_add_ball(occ, at, radius, turn), 2 + k)
            for k in reversed(range(shells.shape[1]))
            for images, radius, turn in zip(self._images(), shells[:, k], self.turns, strict=True)
            for at in images
            if np.linalg.norm(at - np.clip(at, 0, box)) < radius
        ]
        regions, parts = occ.fragment([frame], [(d, ball) for ball, _ in balls])
        phase = {region: 1 for _, region in parts[0]}
        for (_, tag), pieces in zip(balls, parts[1:], strict=True):
            phase |= {region: tag for _, region in pieces if region in phase}
        occ.remove([region for region in regions if region[1] not in phase], recursive=True)
        occ.synchronize()
        return phase

    def _gap_sizes(self, radii: Floats) -> Callable[..., float]:
        """Return gmsh's callback that refines the gap between the two balls nearest to a point."""
        d = len(self.box)
        images, radii = self._images().reshape(-1, d), radii.repeat(3**d)

        def size(_dimension: int, _tag: int, x: float, y: float, z: float, usual: float) -> float:
            distances = np.abs(np.linalg.norm(images - (x, y, z)[:d], axis=1) - radii)
            gap = np.partition(distances, 1)[:2].sum()
            return min(usual, max(gap / self.keys.gap_elements, _FINEST * radii.min()))

        return size

    def _mesh_once(self, shells: Floats) -> Mesh:
        """Return the linear mesh for these radii, in a box that begins at the origin."""
        d = len(self.box)
        with gmsh_session() as gmsh:
            mesher = gmsh.model.mesh
            try:
                phase = self._draw(gmsh.model.occ, shells)
                _pair_faces(gmsh.model, self.box)
                gmsh.option.setNumber("Mesh.MeshSizeMax", self.size)
                gmsh.option.setNumber("Mesh.MeshSizeFactor", self.keys.scale)
                gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _SEGMENTS[d])
                if self.keys.gap_elements:
                    mesher.setSizeCallback(self._gap_sizes(shells[:, -1]))
                mesher.generate(d)
            except Exception as error:  # gmsh raises nothing more specific
                raise ConvergenceError(f"gmsh could not mesh the cell ({error})") from None
            numbers, coordinates, _ = mesher.getNodes()
            blocks = [mesher.getElementsByType(2 if d == 2 else 4, region)[1] for region in phase]
        nodes = np.zeros((int(numbers.max()) + 1, 3))
        nodes[numbers] = coordinates.reshape(-1, 3)
        used, elements = np.unique(np.concatenate(blocks), return_inverse=True)
        tags = np.repeat(list(phase.values()), [len(block) // (d + 1) for block in blocks])
        kind = "triangle" if d == 2 else "tetra"
        return Mesh(nodes[used], elements.reshape(-1, d + 1), tags, self.keys.names(), kind)

    def mesh(self, shells: Floats, check: Callable[[Floats], None] = lambda _: None) -> Mesh:
        """Return the mesh of the cell, given the radii `shells` (n, k) of each core and coating.

        Edges are straight, so the radii are increased until each tag's meshed fraction is that of
        the true balls. `check` may raise an error for the increased radii. Raises ConvergenceError.
        """
        d = len(self.box)
        wanted = UNIT_BALL[d] * (shells**d).sum(axis=0) / self.box.prod()
        growth = np.array([polygon_growth(radius, self.size, d) for radius in shells.mean(axis=0)])
        growth = 1 + (growth - 1) * self.keys.scale**2
        for attempt in range(16):
            check(shells * growth)
            mesh = self._mesh_once(shells * growth)
            corners = mesh.nodes[mesh.elements, :d]
            volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
            meshed = np.cumsum(np.bincount(mesh.tags, volumes)[2:] / volumes.sum())
            # The number of facets jumps with the radius, so a close fit may not exist.
            tolerance = _FRACTION_TOLERANCE * (1 if d == 2 and attempt < 6 else 1.6)
            if (np.abs(meshed - wanted) <= np.minimum(tolerance, 0.01 * wanted)).all():
                centred = mesh.nodes - np.pad(self.box / 2, (0, 3 - d))
                return self.keys.finished(replace(mesh, nodes=centred), self.size)
            growth *= (wanted / meshed) ** ((1 if attempt < 3 else 0.6) / d)
        raise ConvergenceError("the meshed fraction does not settle at the one asked for")

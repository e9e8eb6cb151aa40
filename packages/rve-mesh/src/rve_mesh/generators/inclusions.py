"""Mesh a periodic box of discs or spheres with gmsh."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from rve_contracts.errors import ConvergenceError
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.headless import gmsh_session

FRACTION_TOLERANCE = 3e-4
_SEGMENTS = {2: 16, 3: 12}  # the fewest round a disc, and round a sphere
_FINEST = 0.03  # the shortest edge in a gap, over the radius


@dataclass(frozen=True)
class Simplices:
    """Triangles or tetrahedra: `nodes` (n, d), `elements` (e, d + 1), `tags` (e,)."""

    nodes: Floats
    elements: Integers
    tags: Integers

    def fractions(self) -> Floats:
        """The volume fraction of each tag, indexed by tag."""
        corners = self.nodes[self.elements]
        sizes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        return np.bincount(self.tags, sizes) / sizes.sum()


def _images(box: Floats, centre: Floats, radius: float) -> Iterator[Floats]:
    for shift in product((-1, 0, 1), repeat=len(box)):
        image = centre + box * shift
        if np.linalg.norm(image - np.clip(image, 0, box)) < radius:
            yield image


def _ball(occ: Any, at: Floats, radius: float, turn: Floats) -> int:
    if len(at) == 2:
        return occ.addDisk(*at, 0, radius, radius)
    sphere = occ.addSphere(*at, radius)
    if turn.any():
        occ.rotate([(3, sphere)], *at, *turn, np.linalg.norm(turn))
    return sphere


def _draw(occ: Any, box: Floats, centres: Floats, shells: Floats, turns: Floats) -> dict[int, int]:
    """Build the geometry, and give the phase tag of each region."""
    d = len(box)
    frame = (d, occ.addRectangle(0, 0, 0, *box) if d == 2 else occ.addBox(0, 0, 0, *box))
    balls = [
        (_ball(occ, at, radius, turn), 2 + shell)
        for shell in reversed(range(shells.shape[1]))
        for centre, radius, turn in zip(centres, shells[:, shell], turns, strict=True)
        for at in _images(box, centre, radius)
    ]
    regions, parts = occ.fragment([frame], [(d, ball) for ball, _ in balls])
    phase = {region: 1 for _, region in parts[0]}
    for (_, tag), pieces in zip(balls, parts[1:], strict=True):
        phase |= {region: tag for _, region in pieces if region in phase}
    occ.remove([region for region in regions if region[1] not in phase], recursive=True)
    occ.synchronize()
    return phase


def _pair_faces(model: Any, box: Floats) -> None:
    d = len(box)
    faces = [face for _, face in model.getEntities(d - 1)]
    limits = np.array([model.getBoundingBox(d - 1, face) for face in faces]).reshape(-1, 2, 3)
    marks = np.array(
        [(*model.occ.getCenterOfMass(d - 1, f), model.occ.getMass(d - 1, f)) for f in faces]
    )
    for axis in range(d):
        lower = np.flatnonzero(np.abs(limits[:, :, axis]).max(axis=1) < 1e-5)
        upper = np.flatnonzero(np.abs(limits[:, :, axis] - box[axis]).max(axis=1) < 1e-5)
        translation = np.eye(4)
        translation[axis, 3] = box[axis]
        for face in upper:
            misfit = np.abs(marks[lower] - marks[face] + box[axis] * np.eye(4)[axis]).sum(axis=1)
            twin = faces[lower[misfit.argmin()]]
            model.mesh.setPeriodic(d - 1, [faces[face]], [twin], translation.ravel().tolist())


def _gap_sizes(box: Floats, centres: Floats, radii: Floats, across: float) -> Callable[..., float]:
    """gmsh's callback for so many elements `across` the gap between the two nearest balls."""
    shifts = np.array(list(product((-1, 0, 1), repeat=len(box))))
    images, radii = (
        (centres[:, None] + box * shifts).reshape(-1, len(box)),
        radii.repeat(len(shifts)),
    )

    def size(_dimension: int, _tag: int, x: float, y: float, z: float, usual: float) -> float:
        distances = np.abs(np.linalg.norm(images - (x, y, z)[: len(box)], axis=1) - radii)
        gap = np.partition(distances, 1)[:2].sum()
        return min(usual, max(gap / across, _FINEST * radii.min()))

    return size


def _mesh_once(
    box: Floats,
    centres: Floats,
    shells: Floats,
    size: float,
    across: float,
    turns: Floats,
    scale: float,
) -> Simplices:
    d = len(box)
    with gmsh_session() as gmsh:
        try:
            phase = _draw(gmsh.model.occ, box, centres, shells, turns)
            _pair_faces(gmsh.model, box)
            gmsh.option.setNumber("Mesh.MeshSizeMax", size)
            gmsh.option.setNumber("Mesh.MeshSizeFactor", scale)
            gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _SEGMENTS[d])
            if across:
                gmsh.model.mesh.setSizeCallback(_gap_sizes(box, centres, shells[:, -1], across))
            gmsh.model.mesh.generate(d)
        except Exception as error:  # gmsh raises nothing more specific
            raise ConvergenceError(f"gmsh could not mesh the cell ({error})") from None
        numbers, coordinates, _ = gmsh.model.mesh.getNodes()
        nodes = np.zeros((int(numbers.max()) + 1, 3))
        nodes[numbers] = coordinates.reshape(-1, 3)
        kind = 2 if d == 2 else 4
        blocks = [gmsh.model.mesh.getElementsByType(kind, r)[1].reshape(-1, d + 1) for r in phase]
    used, elements = np.unique(np.concatenate(blocks), return_inverse=True)
    tags = np.repeat(list(phase.values()), [len(block) for block in blocks])
    return Simplices(nodes[used, :d], elements.reshape(-1, d + 1), tags)


def polygon_growth(radius: float, size: float, dimension: int) -> float:
    """About the factor by which a radius must grow to make up for straight edges."""
    angle = min(size / radius, 2 * np.pi / _SEGMENTS[dimension])
    return 1 + angle**2 / (12 if dimension == 2 else 8.5)


def expected_elements(size: float, radii: Floats, box: Floats) -> float:
    """About how many triangles or tetrahedra a box with balls of these radii gets."""
    d = len(box)
    round_balls = len(radii) * (80 if d == 2 else 700)
    return (2.31 if d == 2 else 4.7) * box.prod() / size**d + round_balls


def mesh_inclusions(
    box: Floats,
    centres: Floats,
    shells: Floats,
    size: float,
    accept: Callable[[Floats], None] = lambda shells: None,
    across: float = 0,
    turns: Floats | None = None,
    scale: float = 1.0,
) -> Simplices:
    """Mesh concentric balls of radii `shells` (n, k), the innermost first, at `centres` (n, d).

    The matrix has the tag 1, the cores 2, the next shells 3. Edges are straight, and the radii
    grow until each tag's meshed fraction is that of the true balls. `accept` may refuse radii.
    The gaps between balls get at least so many elements `across`. Spheres are turned by the
    rotation vectors `turns` (n, 3). All sizes are multiplied by `scale`.
    """
    d, turns = len(box), np.zeros_like(centres) if turns is None else turns
    wanted = (np.pi if d == 2 else 4 / 3 * np.pi) * (shells**d).sum(axis=0) / box.prod()
    growth = np.array([polygon_growth(radius, size, d) for radius in shells.mean(axis=0)])
    growth = growth if scale == 1 else 1 + (growth - 1) * scale**2
    for attempt in range(16):
        accept(shells * growth)
        mesh = _mesh_once(box, centres, shells * growth, size, across, turns, scale)
        meshed = np.cumsum(mesh.fractions()[2:])
        # The number of facets jumps with the radius, so the nearest fit may not be the next.
        allowed = np.minimum(
            FRACTION_TOLERANCE * (1 if d == 2 and attempt < 6 else 1.6), 0.01 * wanted
        )
        if (np.abs(meshed - wanted) <= allowed).all():
            return mesh
        growth *= (wanted / meshed) ** ((1 if attempt < 3 else 0.6) / d)
    raise ConvergenceError("the meshed fraction does not settle at the one asked for")

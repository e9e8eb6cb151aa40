"""Classify the linear equations of a deck by what they do to the solid.

An equation Σ c u = 0 may bond two coincident nodes, which is obeyed. It may repeat the periodic
ties or load a face of the box, which the study does anew. Any other equation changes the stiffness
of the cell, and is refused.
"""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.solid.sites import connected_parts, first_of_each, node_sites, sites, tolerance

_ROUNDING = 1e-3  # of the largest coefficient: scripts write interpolation weights to few digits


class Outline:
    """Where the nodes of a mesh lie in its box.

    Attributes:
        site: (n,), the first node at the same position.
        periodic_site: (n,), the first node at the same position or a whole period away.
        on_face: (n, 2, d), whether a node lies on the lower or upper face across each axis.
        corner: (n,), whether it is a corner of the box.
        outer: (n,), whether it is a corner or lies on a face. The two faces of a slab of one layer
            of elements do not count, because they hold all its nodes.
        slack: (d,), how far from exactly opposite a node may be in a periodic equation.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.site, within, d = node_sites(mesh), tolerance(mesh), mesh.dimension
        self.positions, box = mesh.nodes[:, :d], mesh.bounds[:, :d]
        self.period = np.maximum(box[1] - box[0], within)
        self.on_face = np.abs(self.positions[:, None] - box) <= within
        on_either = self.on_face.any(axis=1)
        self.periodic_site = sites(np.where(on_either, box[0], self.positions), 2 * within)
        self.corner = on_either.all(axis=1)
        self.outer = self.corner | (on_either & ~on_either.all(axis=0)).any(axis=1)
        longest = max(mesh.edge_lengths(block).max() for block in mesh.blocks)
        self.slack = np.minimum(longest, 0.2 * self.period)

    def on_one_face(self, nodes: Integers) -> bool:
        """Return whether these nodes are all `outer` and on one face, or make up a whole face."""
        faces = self.on_face[nodes].all(axis=0)
        whole = self.on_face.sum(axis=0) == len(np.unique(nodes))
        return bool((faces & (whole | self.outer[nodes].all())).any())


@dataclass(frozen=True)
class Terms:
    """The terms c u of all equations, each array of the shape (t,).

    `equation` numbers their equations, `node` is −1 outside the solid, and `axis` is the component
    of the displacement u.
    """

    equation: Integers
    node: Integers
    axis: Integers
    coefficient: Floats

    def where(self, chosen: Booleans) -> "Terms":
        """Return the terms that a mask (t,) selects."""
        return Terms(*(values[chosen] for values in vars(self).values()))

    def total(self, values: np.ndarray) -> Floats:
        """Return for each term the sum of the `values` (t, ...) over its equation."""
        sums = np.zeros((self.equation.max(initial=0) + 1, *values.shape[1:]))
        np.add.at(sums, self.equation, values)
        return sums[self.equation]

    @property
    def count(self) -> Floats:
        """The number of terms in the equation of each term."""
        return self.total(np.ones(len(self.node)))

    @property
    def weight(self) -> Floats:
        """The coefficients divided by the largest one of their equation."""
        largest = np.zeros(self.equation.max(initial=0) + 1)
        np.maximum.at(largest, self.equation, np.abs(self.coefficient))
        return self.coefficient / largest[self.equation]

    def first_at(self, site: Integers) -> Integers:
        """Return for each term the first one with its equation, its axis and its node's `site`."""
        return first_of_each((3 * self.equation + self.axis) * len(site) + site[self.node])


def _interpolating(terms: Terms, outline: Outline) -> Integers:
    """Return the equations that tie a node to the place opposite, on faces that do not match."""
    weight = terms.weight
    shift = terms.total(weight[:, None] * (outline.positions - outline.positions[0])[terms.node])
    periods = np.rint(shift / outline.period)
    offset = np.abs(shift - periods * outline.period)
    across = ((periods != 0) & (offset < _ROUNDING * outline.period)).any(axis=1)
    on_box = terms.total(~outline.on_face[terms.node].any(axis=(1, 2))) == 0
    balanced = np.abs(terms.total(weight)) < _ROUNDING
    return terms.equation[across & on_box & balanced & (offset <= outline.slack).all(axis=1)]


def _loading(terms: Terms, outline: Outline) -> Integers:
    """Return the equations that prescribe a single outer node, or keep one face of the box flat."""
    normal = np.eye(3, dtype=bool)[terms.axis, None, : len(outline.period)]
    flat = (terms.total(~(outline.on_face[terms.node] & normal)) == 0).any(axis=(1, 2))
    return terms.equation[flat | ((terms.count == 1) & outline.outer[terms.node])]


def left_untied(terms: Terms, outline: Outline) -> Integers:
    """Return the nodes of faces that the equations leave out, if they tie most of a face.

    That is how a deck puts a crack on a face of its box, or leaves a face free. Edges of the box
    are not counted.
    """
    site, on_face = outline.periodic_site, outline.on_face
    terms, found, periodic = terms.where(terms.node >= 0), [], False
    on_one = (on_face.any(axis=1) & ~on_face.any(axis=1).all(axis=0)).sum(axis=1) == 1
    for lower, upper in on_face.T:
        across = (terms.total(lower[terms.node]) > 0) & upper[terms.node]
        used = np.isin(site, site[terms.node[across]])
        nodes = np.flatnonzero(upper & on_one & np.isin(site, site[lower]) & ~outline.corner)
        found.append(nodes[~used[nodes]])
        periodic |= bool(2 * used[nodes].sum() >= len(nodes) > 0)
    return np.concatenate(found) if periodic else np.zeros(0, np.int64)


def classified(terms: Terms, outline: Outline) -> tuple[Integers, Terms, Terms]:
    """Find the bonds among the equations, and the equations that cannot be obeyed.

    Returns the node that replaces each node (n,), the terms that link nodes at different positions,
    and the terms that join coincident nodes otherwise than by a full bond.
    """
    alone = terms.count[terms.node >= 0] == 2
    terms = terms.where(terms.node >= 0)
    first = terms.first_at(outline.periodic_site)
    balanced = np.abs(np.bincount(first, terms.weight, len(first))[first]) < _ROUNDING
    # The corners of the box often stand for the mean deformation, as reference nodes do.
    inner = ~outline.corner[terms.node]
    rest = terms.where(~balanced & inner)
    harmless = [_loading(rest, outline), _interpolating(terms, outline)]
    harmless.append(_interpolating(terms.where(inner), outline))
    linking = rest.where(~np.isin(rest.equation, np.concatenate(harmless)))

    # Periodic equations take part in bonds, because no node may be eliminated twice.
    pairs = balanced & (terms.count == 2)
    groups = [
        connected_parts(len(outline.site), terms.node[own], terms.node[first[own]])
        for own in (pairs & (terms.axis == axis) for axis in range(len(outline.period)))
    ]
    labels = np.unique(np.column_stack([outline.site, *groups]), axis=0, return_inverse=True)[1]
    kept = first_of_each(labels.ravel())
    other = terms.node[terms.first_at(outline.site)]
    bonded = alone & (kept[terms.node] == kept[other])
    return kept, linking, terms.where((terms.node != other) & ~bonded)

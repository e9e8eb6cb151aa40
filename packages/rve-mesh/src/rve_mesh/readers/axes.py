"""Refuse a file whose material axes would be lost.

A phase has one `direction`, in the axes of the cell. The axes that a file gives to its elements are
therefore lost if the law of their phase is anisotropic, unless they agree with that direction.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.readers.request import Arrays, ReadRequest
from rve_mesh.readers.tagging import is_whole

_TOLERANCE = 2e-3  # about a tenth of a degree, which allows for three digits
_ANGLES = re.compile(r"euler|angle|rodrig|quatern|quats|theta|phi_?[12]|azimuth|winkel", re.I)
_AXES = re.compile(r"orient|tangent|direct|ax[ie]s|fib(re|er)|faser|frame|basis|csys", re.I)
_RESULTS = re.compile(
    r"displ|depl|^[uv]$|veloc|force|flux|stress|strain|^normals?$|colou?r|rgb|"
    r"fraction|triangle|quality|(min|max)(imum)?[ _]?angle",
    re.I,
)
_ORIENTATION = re.compile(r".*orientations?", re.I)
_COMPONENT = re.compile(r"(.+?)(?: \(component \d+\)|[ _:.]?([xyz]{1,2}|\d{1,2}))", re.I)


def is_named_like_axes(name: str) -> bool:
    """Return whether the name of an array suggests material axes or angles."""
    return bool((_AXES.search(name) or _ANGLES.search(name)) and not _RESULTS.search(name))


def lost_axes(source: str, phase: str) -> InputError:
    """Return the error for the axes that `source`, a part of a file, gives to a phase."""
    return InputError(
        f"{source} gives material axes to the elements of phases.{phase}, whose law is "
        "anisotropic. The orientation of each element is not read, so those axes would be "
        "lost. Give each direction a phase of its own, with that direction in the axes of the "
        "cell, or remove the axes from the file."
    )


def _parallel(vectors: Floats, unit: Floats) -> bool:
    along = np.abs(vectors @ unit) > 0.5
    return bool((along & (np.linalg.norm(np.cross(vectors, unit), axis=1) < _TOLERANCE)).all())


@dataclass(frozen=True)
class AnisotropicPhase:
    """The `name` of a phase, the unit `directions` (k, 3) of its law, and its `elements` (e,)."""

    name: str
    directions: Floats
    elements: Booleans

    def check_axes(self, axes: Floats, source: str) -> None:
        """Raise InputError unless the local `axes` (m, 3, 3) agree with the phase's directions.

        They agree if the first axis is one of the directions everywhere, or if each direction is
        the same in the local axes as in the cell's. The axes are rows, and a missing one is zero.
        """
        directions = self.directions if len(self.directions) else np.eye(3)
        followed = any(_parallel(axes[:, 0], direction) for direction in self.directions)
        if not followed and not all(_parallel(unit @ axes, unit) for unit in directions):
            raise lost_axes(source, self.name)


def anisotropic_phases(mesh: Mesh | Grid, request: ReadRequest) -> Iterator[AnisotropicPhase]:
    """Yield the anisotropic phases. If the tags do not fit the phases, each gets all elements."""
    for name, directions in request.anisotropic.items():
        phase, elements = request.phase_of_elements(mesh), np.ones(mesh.element_count, dtype=bool)
        if phase is not None:
            elements = phase == list(request.phases.materials).index(name)
        vectors = np.reshape(directions, (-1, 3))
        yield AnisotropicPhase(name, vectors / np.linalg.norm(vectors, axis=1)[:, None], elements)


def _regrouped(arrays: Arrays) -> Iterator[tuple[str, Floats]]:
    """Yield the arrays (n, c), with components such as `fibre_x` and `fibre_y` put together."""
    groups: dict[str, list[str]] = {}
    for name, values in arrays.items():
        found = _COMPONENT.fullmatch(name)
        # Arrays of whole numbers such as `grain1` and `grain2` are no components.
        numbered = found and (found[2] or "").isdecimal() and name[-2].isalpha()
        stem = found[1] if found and not (numbered and is_whole(values)) else name
        groups.setdefault(stem, []).append(name)
    for stem, names in groups.items():
        values = np.column_stack([np.ravel(arrays[name]) for name in names])
        yield stem if "(component" in names[0] else names[0], values.astype(np.float64)


def _axes_in(name: str, values: Floats) -> Floats | None:
    """Return the axes (m, 3, 3) in an array (m, c): NaN if not understood, None if it has none."""
    count, axes = values.shape[1], np.zeros((len(values), 3, 3))
    if _RESULTS.search(name):
        return None
    if count == 1:  # an angle in the x-y plane, in degrees if it is too large for radians
        angle = np.radians(values) if np.abs(values).max() > 2 * np.pi else values
        axes[:, 0, :2] = np.hstack([np.cos(angle), np.sin(angle)])
        return axes if _ANGLES.search(name) or _ORIENTATION.fullmatch(name) else None
    if count in (2, 3, 6, 9) and not _ANGLES.search(name):
        vectors = values.reshape(len(values), -1, min(count, 3))
        if (np.abs(np.linalg.norm(vectors, axis=2) - 1) < _TOLERANCE).all():
            axes[:, : vectors.shape[1], : vectors.shape[2]] = vectors
            return axes
    return axes * np.nan if is_named_like_axes(name) else None


def check_arrays(phase: AnisotropicPhase, arrays: Arrays, rows: Integers | None) -> None:
    """Raise InputError if the scalar `arrays`, alone or together, give a phase axes that are lost.

    An array holds axes if its name says so or if it consists of unit vectors. Zero means no axis.
    `rows` (e,) or (e, k) are each element's places in the arrays; without them all values count.
    """
    for name, values in _regrouped(arrays):
        own = values if rows is None else values[np.unique(rows[phase.elements])]
        own = own[np.isfinite(own).all(axis=1) & (own.any(axis=1) | (own.shape[1] == 1))]
        if own.any() and (axes := _axes_in(name, own)) is not None:
            phase.check_axes(axes, f"its array '{name[:60]}'")

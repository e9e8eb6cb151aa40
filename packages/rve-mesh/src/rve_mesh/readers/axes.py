"""Refuse a file whose material axes would be lost.

A phase has one `direction`, in the axes of the cell. The axes that a file gives to its elements are
therefore lost if the law of their phase is anisotropic, unless they agree with that direction.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from rve_contracts.errors import InputError
from rve_contracts.material import Material
from rve_contracts.study import Phases
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.phases_in_use import phase_of_elements, phases_in_use
from rve_mesh.readers.tagging import is_whole

Arrays = Mapping[str, NDArray[Any]]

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


@dataclass(frozen=True)
class AnisotropicPhase:
    """The `name` of a phase, the unit `directions` (k, 3) of its law, and its `elements` (e,)."""

    name: str
    directions: Floats
    elements: Booleans


def _is_isotropic(law: Material) -> bool:
    """Test P(F R) = P(F) R for one rotation, under a stretch that loads fibres in any direction."""
    F, R = np.diag([1.02, 1.03, 1.05]), Rotation.from_rotvec([0.5, 0.7, 1.1]).as_matrix()
    P = law.stress(F)
    return bool(np.abs(law.stress(F @ R) - P @ R).max() <= 1e-9 * np.abs(P).max())


def law_directions(phases: Phases) -> dict[str, list[list[float]]]:
    """Return the directions of each anisotropic phase. A plugin's law may name none."""
    found = {}
    for name, law in phases.materials.items():
        given = law.constants.get("directions", law.constants.get("direction"))
        if given is not None and law.built_in:
            found[name] = np.reshape(given, (-1, 3)).tolist()
        elif not law.built_in and not _is_isotropic(law):
            found[name] = []
    return found


def axes_matter() -> bool:
    """Whether the study has an anisotropic phase. Only then are arrays of vectors read."""
    return bool(law_directions(phases_in_use()))


def anisotropic_phases(mesh: Mesh | Grid) -> Iterator[AnisotropicPhase]:
    """Yield the anisotropic phases. If the tags give no phases, each gets all the elements."""
    phases = phases_in_use()
    for name, directions in law_directions(phases).items():
        phase, elements = phase_of_elements(mesh), np.ones(mesh.element_count, dtype=bool)
        if phase is not None:
            elements = phase == list(phases.materials).index(name)
        vectors = np.reshape(directions, (-1, 3))
        yield AnisotropicPhase(name, vectors / np.linalg.norm(vectors, axis=1)[:, None], elements)


def _parallel(vectors: Floats, unit: Floats) -> bool:
    along = np.abs(vectors @ unit) > 0.5
    return bool((along & (np.linalg.norm(np.cross(vectors, unit), axis=1) < _TOLERANCE)).all())


def _lost(source: str, phase: str) -> InputError:
    return InputError(
        f"{source} gives material axes to the elements of phases.{phase}, whose law is "
        "anisotropic. The orientation of each element is not read, so those axes would be "
        "lost. Give each direction a phase of its own, with that direction in the axes of the "
        "cell, or remove the axes from the file."
    )


def check_axes(phase: AnisotropicPhase, axes: Floats, source: str) -> None:
    """Raise InputError unless the local `axes` (m, 3, 3) agree with the directions of the phase.

    They agree if the first axis is one of the directions everywhere, or if each direction is the
    same in the local axes as in the cell's. The axes are rows, and one that is not given is zero.
    """
    directions = phase.directions if len(phase.directions) else np.eye(3)
    followed = any(_parallel(axes[:, 0], direction) for direction in phase.directions)
    if not followed and not all(_parallel(direction @ axes, direction) for direction in directions):
        raise _lost(source, phase.name)


def check_names(names: Iterable[str]) -> None:
    """Raise InputError if a phase is anisotropic, and one of these arrays is named like axes."""
    for phase, name in product(law_directions(phases_in_use()), names):
        if (_AXES.search(name) or _ANGLES.search(name)) and not _RESULTS.search(name):
            raise _lost(f"its array '{name[:60]}'", phase)


def components(name: str, values: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Split an array (n, c) into scalar arrays. Vectors give none unless material axes matter."""
    if values.shape[1] == 1:
        return {name: values[:, 0]}
    columns = values.T if axes_matter() else ()
    return {f"{name} (component {k})": column for k, column in enumerate(columns)}


def _regrouped(arrays: Arrays) -> Iterator[tuple[str, Floats]]:
    """Yield the arrays (n, c), with components such as `fibre_x` and `fibre_y` put together."""
    groups: dict[str, list[str]] = {}
    for name, values in arrays.items():
        found = _COMPONENT.fullmatch(name)
        numbered = (
            found and (found[2] or "").isdecimal() and is_whole(values) and name[-2].isalpha()
        )
        groups.setdefault(found[1] if found and not numbered else name, []).append(name)
    for stem, names in groups.items():
        columns = [np.ravel(arrays[name]) for name in names]
        yield (
            stem if "(component" in names[0] else names[0],
            np.column_stack(columns).astype(np.float64),
        )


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
    return axes * np.nan if _AXES.search(name) or _ANGLES.search(name) else None


def check_arrays(mesh: Mesh | Grid, arrays: Arrays, rows: Integers | None) -> None:
    """Raise InputError if one of the scalar `arrays`, or several together, hold axes that are lost.

    An array holds axes if its name says so or if it consists of unit vectors. Zero means no axis.
    `rows` (e,) or (e, k) are each element's places in the arrays; without them all values count.
    """
    for phase in anisotropic_phases(mesh):
        for name, values in _regrouped(arrays):
            own = values if rows is None else values[np.unique(rows[phase.elements])]
            own = own[np.isfinite(own).all(axis=1) & (own.any(axis=1) | (own.shape[1] == 1))]
            if own.any() and (axes := _axes_in(name, own)) is not None:
                check_axes(phase, axes, f"its array '{name[:60]}'")

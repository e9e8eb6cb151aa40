"""The coordinate systems of a deck: local systems, positions of instances, and material axes."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats
from rve_readers.abaqus.syntax import Block

UNKNOWN_AXES = np.full((3, 3), np.nan)


@dataclass(frozen=True, eq=False)
class Motion:
    """The rigid motion x = `shift` + X `axes`. The rows of `axes` are the turned axes."""

    axes: Floats = field(default_factory=lambda: np.eye(3))
    shift: Floats = field(default_factory=lambda: np.zeros(3))

    def __call__(self, points: Floats) -> Floats:
        """Return the new positions of points (n, 3)."""
        return self.shift + points @ self.axes


def _unit(vector: Floats, block: Block) -> Floats:
    length = np.linalg.norm(vector)
    if not 0 < length < np.inf:
        raise InputError(f"the points of its {block.where} give no direction. Correct them.")
    return np.asarray(vector / length)


def _turned_axes(degrees: Floats) -> Floats:
    """Return the axes, as rows, after a rotation by a rotation vector."""
    return np.asarray(Rotation.from_rotvec(degrees, degrees=True).as_matrix().T)


def local_system(block: Block) -> Motion:
    """Interpret *SYSTEM: the origin a, a point b on the first axis, and c in the first plane."""
    a, b = block.floats(0, 6).reshape(2, 3)
    if len(block.lines) == 1 and block.lines[0].rstrip(", ").count(",") < 3:
        return Motion(shift=a)
    if len(block.lines) == 1:
        x, z = _unit((b - a) * [1, 1, 0], block), np.array([0.0, 0.0, 1.0])
    else:
        x, z = _unit(b - a, block), _unit(np.cross(b - a, block.floats(1, 3) - a), block)
    return Motion(np.array([x, np.cross(z, x), z]), a)


def instance_position(block: Block) -> Motion:
    """Interpret *INSTANCE: a translation, then a rotation in degrees about the line from a to b."""
    if block.lines and block.lines[0].rstrip(", ").count(",") > 2:  # a rotation alone
        block = replace(block, lines=["0", *block.lines])
    if len(block.lines) > 2:
        raise block.error("has more than a translation and a rotation")
    translation, (a, b, angle) = block.floats(0, 3), np.split(block.floats(1, 7), [3, 6])
    if not angle.any():
        return Motion(shift=translation)
    axes = _turned_axes(angle % 360 * _unit(b - a, block))
    return Motion(axes, a + (translation - a) @ axes)


def cartesian(block: Block, coordinates: Floats) -> Floats:
    """Convert the coordinates (n, 3) of a *NODE block. With SYSTEM=C they are cylindrical."""
    system = block.parameters.get("SYSTEM", "R").upper()
    if system in ("R", "RC"):
        return coordinates
    if system != "C":
        fix = "Give the nodes in rectangular or cylindrical coordinates."
        raise block.error(f"has SYSTEM={system}, which is not read", fix)
    radius, angle = coordinates[:, 0], np.radians(coordinates[:, 1])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), coordinates[:, 2]])


def material_axes(block: Block) -> Floats:
    """Return the local axes of an *ORIENTATION as rows, or NaN if they may vary in space.

    Its first line has a point a on the first axis, a point b in the first plane, and the origin c.
    Its second line turns the axes about one of them. Either may name a distribution instead.
    """
    system = block.parameters.get("SYSTEM", "R").upper()
    definition = block.parameters.get("DEFINITION", "C").upper()
    if not system.startswith("R") or not definition.startswith("C"):
        return UNKNOWN_AXES
    try:
        (a, b, c), (about, angle) = block.floats(0, 9).reshape(3, 3), block.floats(1, 2)
    except InputError:
        return UNKNOWN_AXES
    normal = np.cross(a - c, b - c)
    axes = np.array([a - c, np.cross(normal, a - c), normal])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return _turned_axes(angle * (np.arange(1, 4) == (about or 1))) @ axes

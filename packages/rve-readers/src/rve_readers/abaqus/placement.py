"""What moves the nodes of a deck: local systems, and the positions of instances."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats
from rve_mesh.readers.numbers import from_words
from rve_readers.abaqus.syntax import Block


@dataclass(frozen=True, eq=False)
class Motion:
    """x = `shift` + X `axes`: the rows of `axes` are where the local axes point."""

    axes: Floats = field(default_factory=lambda: np.eye(3))
    shift: Floats = field(default_factory=lambda: np.zeros(3))

    def __call__(self, points: Floats) -> Floats:
        return self.shift + points @ self.axes


def fields(line: str, count: int) -> list[str]:
    """The first entries of a data line. One that is blank or left out is zero."""
    return [word.strip() or "0" for word in (line.split(",") + [""] * count)[:count]]


def _unit(vector: Floats, block: Block) -> Floats:
    length = np.linalg.norm(vector)
    if not 0 < length < np.inf:
        raise InputError(f"the points of its {block.where} give no direction. Mend them.")
    return np.asarray(vector / length)


def local_system(block: Block) -> Motion:
    """*SYSTEM: the origin a, a point b on the first axis, and a point c in the first plane."""
    if not block.lines:
        return Motion()
    a, b = from_words(fields(block.lines[0], 6), float, block.where).reshape(2, 3)
    if len(block.lines) == 1 and block.lines[0].rstrip(", ").count(",") < 3:
        return Motion(shift=a)
    if len(block.lines) == 1:
        x, z = _unit((b - a) * [1, 1, 0], block), np.array([0.0, 0.0, 1.0])
    else:
        c = from_words(fields(block.lines[1], 3), float, block.where)
        x, z = _unit(b - a, block), _unit(np.cross(b - a, c - a), block)
    return Motion(np.array([x, np.cross(z, x), z]), a)


def instance_position(block: Block) -> Motion:
    """*INSTANCE: a translation, and then a turn about the axis from a to b, in degrees."""
    lines = block.lines
    if lines and lines[0].rstrip(", ").count(",") > 2:  # a turn alone
        lines = ["0", *lines]
    if len(lines) > 2:
        raise InputError(f"its {block.where} has more than a translation and a rotation. Mend it.")
    shift, turn = (fields(line, 7) for line in [*lines, "0", "0"][:2])
    translation, numbers = (
        from_words(shift[:3], float, block.where),
        from_words(turn, float, block.where),
    )
    a, b, angle = numbers[:3], numbers[3:6], numbers[6]
    if not angle:
        return Motion(shift=translation)
    axes = Rotation.from_rotvec(angle % 360 * _unit(b - a, block), degrees=True).as_matrix().T
    return Motion(axes, a + (translation - a) @ axes)


def cartesian(block: Block, coordinates: Floats) -> Floats:
    """Those of *NODE, which with SYSTEM=C are a radius, an angle in degrees, and a height."""
    system = block.parameters.get("SYSTEM", "R").upper()
    if system in ("R", "RC"):
        return coordinates
    if system != "C":
        raise InputError(
            f"its {block.where} has SYSTEM={system}, which is not read. Give the nodes in "
            "rectangular or cylindrical coordinates."
        )
    radius, angle = coordinates[:, 0], np.radians(coordinates[:, 1])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), coordinates[:, 2]])

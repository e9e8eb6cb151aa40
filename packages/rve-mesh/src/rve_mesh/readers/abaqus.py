"""Abaqus input files.

meshio's reader keeps only the last *NODE block, which in a file from Abaqus/CAE is a reference
point, and misplaces sets that span element blocks; so the three keywords needed are read here.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.text import decode, read_bytes
from rve_mechanics.elements import (
    HEXAHEDRON,
    QUAD,
    QUAD8,
    TETRA,
    TETRA10,
    TRIANGLE,
    TRIANGLE6,
    Element,
)
from rve_mechanics.mesh import Mesh
from rve_mesh.readers.tagging import tags_of_groups

Block = tuple[str, dict[str, str], list[str]]
_TYPES = {"C3D4": TETRA, "C3D10": TETRA10, "C3D8": HEXAHEDRON}
_PLANE_TYPES = {"3": TRIANGLE, "4": QUAD, "6": TRIANGLE6, "8": QUAD8}


def included_files(path: Path, depth: int = 0) -> list[Path]:
    """The files that this one brings in, at any depth."""
    direct = [_beside(path, keys["INPUT"]) for _, keys, _ in _blocks(path) if "INPUT" in keys]
    if depth > 8:
        raise InputError("its *INCLUDE files bring each other in. Break the circle.")
    return [file for one in direct for file in (one, *included_files(one, depth + 1))]


def _beside(path: Path, name: str) -> Path:
    return path.parent / name.replace("\\", "/")


def _blocks(path: Path) -> Iterator[Block]:
    """Each keyword with its parameters and data lines. Data before any has the keyword ''."""
    text = re.sub(r"(?m)^\s*\*\*.*$", "", decode(read_bytes(path), "an Abaqus input file"))
    for part in re.split(
        r"(?m)^[ \t]*\*", "\n" + re.sub(r"(?m)^(\*.*,)[ \t]*\n(?=\s*[A-Za-z])", r"\1", text)
    ):
        head, *lines = part.split("\n")
        keyword, *options = head.split(",")
        pairs = (option.partition("=") for option in options)
        keys = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        yield " ".join(keyword.upper().split()), keys, [line for line in lines if line.strip()]


def _expanded(path: Path) -> list[Block]:
    blocks: list[Block] = []
    for block in _blocks(path):
        inner = _expanded(_beside(path, block[1]["INPUT"])) if "INPUT" in block[1] else []
        for keyword, keys, lines in (block, *inner):
            if keyword in ("", "INCLUDE") and blocks:
                blocks[-1][2].extend(lines)
            else:
                blocks.append((keyword, keys, lines))
    return blocks


def _words(lines: list[str]) -> list[str]:
    return [word.strip().strip('"') for line in lines for word in line.split(",") if word.strip()]


def _element(kind: str, dimension: int) -> Element | None:
    """The element of a continuum type in this dimension; None for the others.

    Only the mesh is taken from a deck, so plane stress and plane strain are read alike.
    """
    if dimension == 3:
        solid = re.match(r"D?(C3D\d+)", kind.upper())
        if solid and solid[1] not in _TYPES:
            raise InputError(f"has elements of the type {kind}. Mesh it with C3D4, C3D10 or C3D8.")
        return _TYPES[solid[1]] if solid else None
    if plane := re.match(r"(?:CPS|CPEG?|DC2D)([3468])(?!\d)", kind.upper()):
        return _PLANE_TYPES[plane[1]]
    if re.match(r"[TB]\d|R2D|RB2D|MASS|SPRING|DASHPOT", kind.upper()):  # these have no area
        return None
    raise InputError(
        f"has no solid elements, but some of the type {kind}. Mesh the volume with C3D4, C3D10 or "
        "C3D8, or a cross-section with CPE3, CPE4, CPE6 or CPE8."
    )


def read_abaqus(path: Path) -> Mesh:
    """The solid elements of one part, or else its plane ones. Sets are numbered as they appear."""
    nodes: dict[int, list[float]] = {}
    rows, sets, spelt = [], dict[str, list[int]](), dict[str, str]()
    assembly, instances, kinds = False, 0, set[str]()
    blocks = _expanded(path)
    types = [keys.get("TYPE", "") for keyword, keys, _ in blocks if keyword == "ELEMENT"]
    dimension = 3 if any(_element(kind, 3) for kind in types) else 2
    for keyword, keys, lines in blocks:
        assembly = keyword in ("ASSEMBLY", "END INSTANCE") or (assembly and keyword != "INSTANCE")
        instances += keyword == "INSTANCE"
        members: list[int] = []
        if keyword == "INSTANCE" and len(lines) > 1:
            raise InputError("its instance is rotated. Export the part without the assembly.")
        if keyword == "NODE" and not assembly:
            for number, *place in (line.rstrip(", \t").split(",") for line in lines):
                position = [float(x.lower().replace("d", "e").strip() or 0) for x in place[:3]]
                nodes[int(number)] = (position + [0.0] * 2)[:3]
        elif keyword == "ELEMENT" and (element := _element(keys.get("TYPE", ""), dimension)):
            rows.append(np.array(_words(lines), dtype=np.int64).reshape(-1, len(element.nodes) + 1))
            kinds.add(element.name)
            members = rows[-1][:, 0].tolist()
        elif keyword == "ELSET" and "GENERATE" in keys:
            for first, last, *step in (map(int, _words([line])) for line in lines):
                members += range(first, last + 1, *step)
        elif keyword == "ELSET":
            for word in (word.rpartition(".")[2] for word in _words(lines)):
                members += [int(word)] if word.isdecimal() else sets[word.upper()]
        if members and "ELSET" in keys:
            sets.setdefault(keys["ELSET"].upper(), []).extend(members)
            spelt.setdefault(keys["ELSET"].upper(), keys["ELSET"])
    if not rows:
        raise InputError("holds no elements of the type C3D4, C3D10 or C3D8. Mesh the volume.")
    if len(kinds) > 1:
        raise InputError(
            f"mixes types of solid element: {' and '.join(sorted(kinds))}. Mesh it with one type."
        )
    table = np.concatenate(rows)
    if instances > 1 or len(np.unique(table[:, 0])) < len(table):
        raise InputError("holds several parts or instances. Merge them into one part.")

    row_of = {number: row for row, number in enumerate(table[:, 0].tolist())}
    groups = {name: [row_of[n] for n in numbers if n in row_of] for name, numbers in sets.items()}
    numbers = {name: k for k, name in enumerate(filter(groups.get, groups), start=1)}
    tags, names = tags_of_groups(
        len(table),
        {k: groups[n] for n, k in numbers.items()},
        {spelt[n]: k for n, k in numbers.items()},
    )
    used, elements = np.unique(table[:, 1:], return_inverse=True)
    coordinates = np.array([nodes[number] for number in used.tolist()])
    return Mesh(coordinates, elements.reshape(len(table), -1), tags, names, kinds.pop())

"""Constraints of Abaqus decks: bonds are obeyed, periodicity is passed over, the rest refused."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from rve_contracts import InputError
from rve_mesh import read_mesh, voxel_mesh
from tests.cells import built
from tests.grids import grid, solid_grid

TYPES = {"hexahedron": "C3D8", "tetra10": "C3D10", "wedge": "C3D6", "quad": "CPE4"}
FACES = {  # the corners of S1, S2, … as the manual of Abaqus numbers them
    "hexahedron": "1234 5876 1562 2673 3784 4851",
    "tetra10": "123 142 243 341",
    "wedge": "123 465 1254 2365 3641",
    "quad": "12 23 34 41",
}
REFERENCE = "*Node, nset=RP\n9000, 5., 5., 5.\n"


def listed(mesh):
    nodes = "".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(mesh.nodes.tolist(), 1))
    rows = "".join(
        f"{k}, {str(row)[1:-1]}\n" for k, row in enumerate((mesh.elements + 1).tolist(), 1)
    )
    return f"*Node\n{nodes}*Element, type={TYPES[mesh.element.name]}, elset=all\n{rows}"


def cube(kind="hexahedron", **shaking):
    if kind == "quad":
        return grid(kind, np.ones((2, 2)), **shaking)
    return solid_grid(kind, np.ones((2, 2, 2)), **shaking)


def at(mesh, **coordinates):
    """Return the numbers of the nodes with these coordinates, sorted by position."""
    near = [np.isclose(mesh.nodes[:, "xyz".index(k)], x) for k, x in coordinates.items()]
    nodes = np.flatnonzero(np.all(near, axis=0))
    return (1 + nodes[np.lexsort(mesh.nodes[nodes].T)]).tolist()


def node_set(name, nodes):
    return f"*Nset, nset={name}, unsorted\n{str(nodes)[1:-1]}\n"


def surface(mesh, name, nodes):
    lines = [
        f"{k}, S{side}\n"
        for k, row in enumerate(mesh.elements + 1, 1)
        for side, face in enumerate(FACES[mesh.element.name].split(), 1)
        if {row[int(corner) - 1] for corner in face} <= set(nodes)
    ]
    return f"*Surface, name={name}\n{''.join(lines)}"


def equation(*terms, axes=(1, 2, 3)):
    return "".join(
        f"*Equation\n{len(terms)}\n" + "".join(f"{node}, {axis}, {c}\n" for node, c in terms)
        for axis in axes
    )


def halves(mesh, constraints, gap=0.0, chosen=slice(None)):
    """Two instances along X₁. The sets and surfaces `A.right` and `B.left` face each other."""
    regions = ""
    for name, x in (("left", 0), ("right", 1)):
        nodes = at(mesh, x=x)[chosen]
        regions += node_set(name, nodes) + surface(mesh, name, nodes)
    return (
        f"*Part, name=P\n{listed(mesh)}{regions}*End Part\n*Assembly, name=Assembly\n"
        f"*Instance, name=A, part=P\n*End Instance\n*Instance, name=B, part=P\n{1 + gap}, 0, 0\n"
        f"*End Instance\n{REFERENCE}{constraints}*End Assembly\n"
    )


@pytest.fixture
def deck(tmp_path):
    def write(text, name="a.inp"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


BONDS = {
    "EQUATION": equation(("A.right", 1), ("B.left", -1)),
    "MPC": "*Mpc\nTIE, A.right, B.left\n",
    "TIE": "*Tie, name=t, position tolerance=0.5\nA.right, B.left\n",
}


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("keyword", BONDS)
def test_a_bond_is_obeyed_at_coincident_nodes_and_refused_across_a_gap(deck, kind, keyword):
    mesh = cube(kind)
    cell = built(deck(halves(mesh, BONDS[keyword])))
    assert cell.mesh.node_count == 2 * mesh.node_count - len(at(mesh, x=0))
    assert not cell.warnings
    with pytest.raises(InputError, match=rf"\*{keyword} at line \d+ constrains the solid near \(1"):
        read_mesh(deck(halves(mesh, BONDS[keyword], gap=0.1)))


@pytest.mark.parametrize(
    ("keyword", "text"),
    [
        ("EQUATION", "*Equation, input=terms.txt\n"),
        ("EQUATION", "*Include, input=bond.inp\n"),
        ("EQUATION", equation(("A.right", 1), ("RP", -1)) + equation(("B.left", 1), (9000, -1))),
        ("EQUATION", f"*Step\n{BONDS['EQUATION']}*End Step\n"),
        ("MPC", "*Mpc\nBEAM, A.right, B.left\n"),
        ("TIE", "*Surface, name=a\nA.all,\n*Surface, name=b, type=NODE\nB.left, 1.\n*Tie\na, b\n"),
        ("COUPLING", "*Coupling, ref node=RP, surface=A.right\n*Kinematic\n"),
        ("KINEMATIC COUPLING", "*Nset, nset=n\nA.right, B.left\n*Kinematic Coupling, ref=RP\nn\n"),
        ("DISTRIBUTING COUPLING", "*Distributing Coupling, elset=d\nB.left, 1.\n"),
        ("ELEMENT", "*Element, type=SPRINGA\n1, A.{right}, 9000\n2, 9000, B.{left}\n"),
    ],
)
@pytest.mark.parametrize("layers", [1, 2])
def test_every_way_of_bridging_a_gap_is_refused_by_name(deck, keyword, text, layers):
    """In a slab of one layer, every node lies on a face of the box."""
    mesh = voxel_mesh(np.ones((2, 2, layers)), [0.5] * 3)
    deck(BONDS["EQUATION"], "bond.inp")
    deck("2\nA.right, 1, 1., B.left, 1, -1.\n", "terms.txt")
    left, right = (at(mesh, x=x, y=0.5, z=0.5)[0] for x in (0, 1))
    with pytest.raises(InputError, match=rf"\*{keyword} at line .* constrains the solid"):
        read_mesh(deck(halves(mesh, text.format(left=left, right=right), gap=0.1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (equation(("A.right", 1), ("B.left", -1), axes=[1]), "sliding"),
        (equation(("A.right", 1), ("B.left", -1), ("RP", 1)), "sliding"),
        (equation(("A.right", 1), ("B.left", -2)), "EQUATION"),
        ("*Contact Pair, interaction=i\nA.right, B.left\n", "CONTACT PAIR"),
        ("*Step\n*Contact Pair\nA.right, B.left\n*End Step\n", "contact is not solved"),
        (
            "*Step\n*Contact\n*Contact Inclusions, all exterior\n*End Step\n",
            "contact is not solved",
        ),
    ],
)
def test_an_interface_that_is_not_fully_bonded_is_not_welded(deck, text, message):
    with pytest.raises(InputError, match=message):
        read_mesh(deck(halves(cube(), text)))


@pytest.mark.parametrize("keyword", BONDS)
def test_a_seam_is_bonded_only_as_far_as_its_constraint_says(deck, keyword):
    file = deck(halves(cube(), BONDS[keyword], chosen=slice(6)))
    with pytest.raises(InputError, match="crack"):
        read_mesh(file)
    assert read_mesh(file, coincident="crack").node_count == 2 * 27 - 6


def test_a_bond_closes_a_seam_that_ends_inside_the_solid(deck):
    mesh = cube("quad")
    (middle,) = at(mesh, x=0.5, y=0.5)
    elements = mesh.elements.copy()
    elements[2:][elements[2:] == middle - 1] = 9
    text = listed(replace(mesh, nodes=mesh.nodes[[*range(9), middle - 1]], elements=elements))
    with pytest.raises(InputError, match="crack"):
        read_mesh(deck(text))
    assert built(deck(text + equation((middle, 1), (10, -1), axes=[1, 2]))).mesh.node_count == 9


def periodic_equations(mesh, masters):
    """Tie each upper face, edge and corner to the lowest one, with a master for each axis."""
    text = ""
    for sides in product([None, 0, 1], repeat=3):
        if 1 in sides:
            fixed = {
                axis: side for axis, side in zip("xyz", sides, strict=True) if side is not None
            }
            free = [k for k, side in enumerate(sides) if side is None]
            name = "S" + "".join(map(str, sides))
            for suffix, place in (("high", fixed), ("low", dict.fromkeys(fixed, 0))):
                nodes = [n for n in at(mesh, **place) if (mesh.nodes[n - 1, free] % 1 > 0).all()]
                text += node_set(name + suffix, nodes)
            further = [term for k, side in enumerate(sides) if side for term in masters[k]]
            text += equation((name + "high", 1), (name + "low", -1), *further)
    return text


@pytest.mark.parametrize("kind", ["hexahedron", "tetra10"])
def test_periodic_equations_leave_the_cell_as_it_is(deck, kind):
    mesh = cube(kind)
    corners = [at(mesh, x=x, y=y, z=z)[0] for x, y, z in np.eye(4, 3)]
    expected = built(deck(listed(mesh))).digest
    for masters in (
        [[("RP", "<width>")]] * 3,
        [[(corner, -1), (corners[3], 1)] for corner in corners[:3]],
        [[(corner, -1)] for corner in corners[:3]],  # the first corner is held still
    ):
        text = listed(mesh) + REFERENCE + periodic_equations(mesh, masters)
        assert built(deck(text)).digest == expected


def test_periodic_equations_of_separate_instances_and_of_faces_that_do_not_match(deck):
    assert built(deck(halves(cube(), equation(("B.right", 1), ("A.left", -1), ("RP", -2)))))
    mesh = cube("quad", skew=0.2)
    (_, middle, high), upper = at(mesh, x=0), at(mesh, x=1)[1]
    for opposite in ([(middle, -0.9), (high, -0.1)], [(middle, -1)]):
        text = listed(mesh) + REFERENCE + equation((upper, 1), *opposite, ("RP", 1))
        assert not built(deck(text), periodic="interpolate").warnings


def test_a_crack_that_the_equations_leave_on_a_face_of_the_box_is_warned_of(deck):
    mesh = grid("quad", np.ones((4, 4)))
    pairs = [(at(mesh, x=1)[k], at(mesh, x=0)[k]) for k in (0, 1, 3, 4)]
    text = listed(mesh) + "".join(equation((a, 1), (b, -1)) for a, b in pairs)
    # One node of the face x = 1 is left out, and so are the three inner nodes of the face y = 1.
    assert "4 nodes of a periodic face, the first at (1, 0.5, 0)" in built(deck(text)).warnings[0]


def test_sets_of_the_assembly_and_a_faulty_set_that_nothing_uses(deck):
    mesh = cube()
    text = node_set("a, instance=A", at(mesh, x=1)) + node_set("b, instance=B", at(mesh, x=0))
    text += node_set("faulty", [777])
    assert not built(deck(halves(mesh, text + equation(("a", 1), ("b", -1))))).warnings
    with pytest.raises(InputError, match="refers to '777'"):
        read_mesh(deck(halves(mesh, text + equation(("a", 1), ("faulty", -1)))))


def test_a_staggered_periodicity_is_not_that_of_the_box(deck):
    mesh = grid("quad", np.ones((4, 4)))
    text = listed(mesh) + equation((at(mesh, x=1)[1], 1), (at(mesh, x=0)[3], -1))
    with pytest.raises(InputError, match="EQUATION"):
        read_mesh(deck(text))


@pytest.mark.parametrize(
    "text",
    [
        equation(("top", 1), ("RP", -1)),
        equation(("top", 1), (15, -1), axes=[3]),
        equation((14, 1), (1, -1), axes=[11]),
        "*Coupling, ref node=RP, surface=top\n*Kinematic\n",
        "*Kinematic Coupling, ref node=9000\ntop, 1, 3\n",
        "*Mpc\nBEAM, top, RP\n",
        "*Nset, nset=low, generate\n1, 27, 3\n*Surface, name=low, type=NODE\nlow\n*Tie\ntop, low\n",
        "*Element, type=SFM3D4, elset=copy\n99, 9000, 9000, 9000, 9000\n"
        "*Surface, name=copy\ncopy, SPOS\n*Tie, name=t\ncopy, top\n",
        "*Step\n*Contact\n*End Step\n",
    ],
)
def test_what_only_loads_a_face_of_the_box_is_passed_over(deck, text):
    mesh = voxel_mesh(np.ones((2, 2, 2)), [0.5] * 3)
    top = at(mesh, z=1)
    regions = REFERENCE + node_set("top", top) + surface(mesh, "top", top)
    assert built(deck(listed(mesh) + regions + text)).digest == built(deck(listed(mesh))).digest

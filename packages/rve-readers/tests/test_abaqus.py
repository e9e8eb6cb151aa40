"""Abaqus decks: what moves a node is obeyed, what is harmless is passed, and the rest is named."""

import numpy as np
import pytest

from rve_contracts import InputError
from rve_mesh import read_mesh
from tests.cells import LAW, built, study_of

NODES = (
    "*Node\n1, 0, 0, 0\n2, 1, 0, 0\n3, 1, 2, 0\n4, 0, 2, 0\n5, 0, 0, 3\n6, 1, 0, 3\n7, 1, 2, 3\n"
    "8, 0, 2, 3\n"
)
ELEMENT = "*Element, type=C3D8R\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"
BRICK = NODES + ELEMENT


def part(name, material):
    return (
        f"*Part, name={name}\n{BRICK}*Elset, elset=Set-1, generate\n1, 1, 1\n"
        f"*Solid Section, elset=Set-1, material={material}\n,\n*End Part\n"
    )


def instance(name, part, position=""):
    return f"*Instance, name={name}, part={part}\n{position}*End Instance\n"


LAYERS = (
    part("Soft", "Rubber")
    + part("Hard", '"Glass, E"')
    + part("Spare", "Steel")
    + "*Assembly, name=Assembly\n"
    + instance("Soft-1", "Soft")
    + instance("Hard-1", "Hard", "1., 0., 0.\n")
    + instance("Soft-2", "Soft", "1., 0., 0.\n2., 1., 0., 2., 1., 1., 180.\n")
    + "*Node\n1, 9., 9., 9.\n*Nset, nset=RP\n1,\n*Elset, elset=Set-1, instance=Hard-1\n1,\n"
    + "*Elset, elset=Ends\nSoft-1.1, Soft-2.Set-1\n*Equation\n2\nRP, 1, 1.\nRP, 2, -1.\n"
    + "*End Assembly\n*Include, input=absent-materials.inp\n*Material, name=Rubber\n"
    + "*Hyperelastic, neo hooke\n1., 0.\n*Step\n*Static\n*Some Load\n*End Step\n"
)


@pytest.fixture
def deck(tmp_path):
    def write(text, name="a.inp"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def layers_of(mesh, name):
    """The lower X₁ of the elements that a name stands for."""
    chosen = mesh.elements[np.isin(mesh.tags, mesh.names[name])]
    return sorted(mesh.nodes[chosen, 0].min(axis=1).round(9).tolist())


def test_instances_are_placed_joined_and_named(deck):
    mesh = built(deck(LAYERS)).mesh
    assert (len(mesh.nodes), mesh.bounds.round(9).tolist()) == (16, [[0, 0, 0], [3, 2, 3]])
    expected = {
        "Rubber": [0, 2], "Glass, E": [1], "Soft": [0, 2], "Soft-2": [2], "Hard-1.Set-1": [1],
        "Set-1": [0, 1, 2], "Assembly.Set-1": [1], "Ends": [0, 2],
    }  # fmt: skip
    assert {name: layers_of(mesh, name) for name in expected} == expected
    phases = study_of("a.inp", {"rubber": LAW, "glass": LAW | {"tags": ["glass, e"]}}).phase_table
    assert phases.of_elements(mesh).tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("text", "second", "seventh"),
    [
        ("*System\n1, 2, 3\n" + BRICK, [2, 2, 3], [2, 4, 6]),
        ("*System\n0, 0, 0, 0, 5, 7\n" + BRICK, [0, 1, 0], [-2, 1, 3]),
        ("*System\n1, 0, 0, 1, 0, 2\n4, 0, 1\n" + BRICK, [1, 0, 1], [3, 3, 1]),
        ("*System\n1, 2, 3\n*System\n" + BRICK, [1, 0, 0], [1, 2, 3]),
        (
            BRICK.replace("7, 1, 2, 3\n", "") + "*Node, system=C\n7, 2, 60, 3\n",
            [1, 0, 0],
            [1, 3**0.5, 3],
        ),
        (
            part("A", "B") + instance("I", "A", "1, 0, 0\n0, 0, 0, 0, 0, 1, 90\n"),
            [0, 2, 0],
            [-2, 2, 3],
        ),
    ],
)
def test_what_moves_a_node_is_obeyed(deck, text, second, seventh):
    mesh = read_mesh(deck(text))
    assert mesh.nodes[mesh.elements[0, [1, 6]]] == pytest.approx(np.array([second, seventh]))


def test_the_rules_of_the_syntax(deck):
    deck("*Include, input=sub/nodes.txt\n", "sub/one.inp")
    deck("*INCL, INP=last.txt\n" + NODES[6:].replace("8, 0, 2, 3\n", ""), "sub/nodes.txt")
    deck("8, , 2.0D0, 3., 0, 0, 1\n", "sub/last.txt")
    mesh = read_mesh(
        deck(
            "*Heading\n, a title, with = signs\n*N o d e,\n*Include,\n input=sub\\one.inp\n"
            '*ELEM,\n** a comment\n TY = c3d8 h,\n EL="a, b"\n1, 1, 2, 3, 4,\n5, 6, 7, 8,\n'
            "*Elset, elset=empty\n*Elset,\nelset=wide,\ngen\n1, 1000000000000\n"
            '*Elset, elset=both,\nempty, "A, B", wide\n*Solid Sec, els=both, mat=Glass\n'
        )
    )
    assert mesh.nodes[7].tolist() == [0, 2, 3]
    assert all(mesh.names[name] == [1] for name in ("a, b", "wide", "both", "Glass"))


@pytest.mark.parametrize(
    ("extra", "word"),
    [
        *((f"*{keyword}\n1, 2\n", f"*{keyword.upper()} at line 12") for keyword in (
            "Ngen", "Nfill", "Ncopy", "Nmap", "Elgen", "Elcopy", "Imperfection", "Embedded Element",
            "Rigid Body", "Contact Pair", "Contact", "Nma", "El", "Never Heard Of",
        )),
        *((f"*Element, type={kind}\n2, 1, 2, 3, 4, 5, 6, 7, 8\n", kind) for kind in (
            "COH3D8", "SC8R", "CSS8", "GK3D8", "U1", "C3D27", "C3D15V", "AC3D8",
        )),
        ("*Step\n*Model Change, remove\n1\n*End Step\n", "MODEL CHANGE"),
        ("*Node, system=S\n9, 1, 2, 3\n", "SYSTEM=S"),
        ("*Node\n7, 1, 2, 4\n", "node 7 two places"),
        ("*Node\n9, <width>, 2, 4\n", "<width>"),
        ("*Element, type=C3D8, offset=5\n", "OFFSET"),
        (ELEMENT, "two elements with the number 1"),
        ("*Element, type=C3D4\n2, 1, 2, 3, 99\n", "node 99"),
        ("*Element, type=C3D4\n2, 1, 2, 3\n3, 1, 2, 3, 4, 5\n", "4 nodes"),
        ("*Element, type=S4R, elset=s\n2, 1, 2, 3, 4\n*Shell Section, elset=s\n", "S4R"),
        ("*Element, type=T3D2, elset=s\n2, 1, 7\n*Solid Section, elset=s\n", "T3D2"),
        ("*Node\n9, .5, 1, 1\n*Element, type=B31\n2, 1, 9\n", "B31"),
        ("*Element, type=SPRINGA\n2, 1, 7\n", "SPRINGA"),
        ("*Elset, elset=s\n1\n*Solid Section, elset=s, composite\n", "COMPOSITE"),
        ("*Elset, elset=s\nother\n", "'other'"),
        ("*Include, input=more.inp\n", "more.inp, which is absent"),
        ("*Tie, name=t\na, b\n", "*TIE at line 12 refers to 'a'"),
        ("*Equation, input=more.inp\n", "more.inp, which is absent"),
        ("*Equation\n3\n1, 1, 1., 2, 1, -1.\n", "not as many terms"),
        ("*Include, input=a.inp\n", "Break the circle"),
    ],
)  # fmt: skip
def test_what_is_not_obeyed_is_refused_by_name(deck, extra, word):
    with pytest.raises(InputError) as refusal:
        read_mesh(deck(BRICK + extra))
    cause = str(refusal.value).partition("a.inp: ")[2]
    assert word in cause and "damaged" not in cause


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        ("*Element, type=CPS4, elset=Surface1\n2, 1, 2, 3, 4\n*Element, type=T3D2\n3, 1, 2\n", ""),
        ("*Node\n9, 5, 5, 5\n*Element, type=SPRINGA\n2, 1, 9\n*Element, type=MASS\n3, 9\n", ""),
        ("*Distribution, name=d, input=absent.ori\n*Orientation, name=o\nd\n1, 0\n", ""),
        ("*Element, type=S4R\n2, 1, 2, 3, 4\n", "S4R elements have no section"),
    ],
)
def test_what_has_no_volume_leaves_the_cell_as_it_is(deck, extra, warning):
    cell = built(deck(BRICK + extra))
    assert cell.box.tolist() == [[0, 0, 0], [1, 2, 3]]
    assert [warning in line for line in cell.warnings] == ([True] if warning else [])


def test_a_plane_cell_has_one_thickness(deck):
    text = NODES + "".join(
        f"*Element, type=CPE3, elset=s{k}\n{k}, {nodes}\n*Solid Section, elset=s{k}\n{k}.,\n"
        for k, nodes in ((1, "1, 2, 3"), (2, "1, 3, 4"))
    )
    with pytest.raises(InputError, match=r"thicknesses 1\.0, 2\.0"):
        read_mesh(deck(text))
    assert read_mesh(deck(text.replace("2.,", ","))).tags.tolist() == [1, 2]


@pytest.mark.parametrize("kind", ["S3", "R3D3", "CAX3", "M3D3"])
def test_no_area_of_a_plane_cell_is_left_out(deck, kind):
    text = f"{NODES}*Element, type=CPE4\n1, 1, 2, 3, 4\n*Element, type={kind}\n2, 1, 2, 3\n"
    with pytest.raises(InputError, match=kind):
        read_mesh(deck(text))

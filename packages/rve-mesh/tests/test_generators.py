import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

import rve_mesh
from rve_contracts import InputError
from rve_contracts.study import parse_study
from rve_mechanics.quadrature import Quadrature
from rve_mesh.generators.packing import pack


def check(cell, fraction):
    """Periodicity and the fraction, without the product's own matching."""
    mesh, quadrature = cell.mesh, Quadrature(cell.mesh)
    assert mesh.elements.shape[1] == 10
    assert quadrature.weights.min() > 0
    assert quadrature.weights.sum() == pytest.approx(cell.volume, rel=1e-10)
    inside = quadrature.weights[mesh.tags.repeat(4) == 2].sum() / cell.volume
    assert abs(inside - fraction) < 0.001
    u = cell.ties @ np.random.default_rng(0).normal(size=(cell.ties.shape[1], 3))
    for axis, period in enumerate(np.diag(cell.box[1] - cell.box[0])):
        lower, upper = (np.abs(mesh.nodes[:, axis] - side) < 1e-9 for side in cell.box[:, axis])
        gaps, twins = KDTree(mesh.nodes[lower] + period).query(mesh.nodes[upper])
        assert lower.sum() == upper.sum()
        assert gaps.max() < 1e-12 * period.max()
        assert np.array_equal(u[lower][twins], u[upper])
    assert np.abs(quadrature.weights @ quadrature.gradient(u).reshape(-1, 9)).max() < 1e-10


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.floats(0.03, 0.55), st.integers(1, 12))
def test_random_fibres_are_periodic(seed, fraction, count):
    keys = {"fraction": fraction, "count": count, "seed": seed, "element_size": 0.08}
    check(rve_mesh.generate("random-fibres", **keys), fraction)


@settings(max_examples=12)
@given(
    st.sampled_from(["hexagonal-fibres", "square-fibers", "laminate"]),
    st.floats(0.02, 0.75),
    st.sampled_from([0.05, 0.4]),
)
def test_regular_cells_are_periodic(kind, fraction, thickness):
    check(
        rve_mesh.generate(kind, fraction=fraction, thickness=thickness, element_size=0.1), fraction
    )


def test_a_seed_gives_its_own_cell_and_fibres_cross_faces_and_corners():
    keys = {"fraction": 0.45, "count": 5, "element_size": 0.1}
    cells = [rve_mesh.generate("random-fibres", seed=seed, **keys) for seed in (0, 0, 1, 2, 3, 4)]
    assert cells[0].digest == cells[1].digest != cells[2].digest
    in_fibres = np.vstack([c.mesh.nodes[c.mesh.elements[c.mesh.tags == 2]] for c in cells])
    assert np.isclose(np.abs(in_fibres[..., :2]), 0.5).all(axis=-1).any()


@given(st.integers(0, 10**6))
def test_a_packing_keeps_its_distance_across_the_faces(seed):
    centres = pack(np.full(20, 0.105), 2, np.random.default_rng(seed))
    assert KDTree(centres, boxsize=1).query(centres, 2)[0][:, 1].min() >= 0.21


@pytest.mark.parametrize(
    ("kind", "fraction"),
    [
        ("random-fibres", 0.72),
        ("random-fibres", 0.9),
        ("square-fibres", 0.79),
        ("hexagonal-fibres", 0.91),
    ],
)
def test_a_fraction_that_cannot_be_packed(kind, fraction):
    with pytest.raises(InputError, match=r"cell\.fraction is .* cannot be packed"):
        rve_mesh.generate(kind, fraction=fraction)


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.floats(0.05, 0.3), st.sampled_from([0, 0.3]))
def test_random_spheres_are_periodic(seed, fraction, spread):
    check(
        rve_mesh.generate("random-spheres", fraction=fraction, seed=seed, spread=spread), fraction
    )


@pytest.mark.parametrize(
    ("kind", "power"), [("random-fibres", 2), ("hexagonal-fibres", 2), ("random-spheres", 3)]
)
def test_a_coating_is_a_third_phase(kind, power):
    cell = rve_mesh.generate(kind, fraction=0.15, coating=0.2, count=2)
    check(cell, 0.15)
    coat = Quadrature(cell.mesh).weights[cell.mesh.tags.repeat(4) == 3].sum() / cell.volume
    assert coat == pytest.approx(0.15 * (1.2**power - 1), abs=0.001)
    assert cell.mesh.names["coating"] == [3]


def test_what_will_not_fit_is_refused_before_meshing():
    with pytest.raises(InputError, match=r"would need about .* GB .* cell\.element_size"):
        rve_mesh.generate("random-spheres", fraction=0.2, element_size=0.001)


def test_spheres_in_rubber_leave_no_needles():
    """In this packing a seam runs 0.0007 from a face, unless it is turned."""
    phases = {
        "matrix": {"law": "neo-hooke", "shear": 1.0, "nu": 0.5},
        "inclusion": {"law": "neo-hooke", "shear": 30.0, "nu": 0.3},
    }
    cell = {"kind": "random-spheres", "fraction": 0.15}
    mesh = rve_mesh.build_cell(parse_study({"cell": cell, "phases": phases})).mesh
    corners = mesh.nodes[mesh.elements[:, :4]]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    assert volumes.min() > 0.01 * np.median(volumes)


def test_gaps_are_refined_between_rigid_fibres_in_rubber():
    gap = 1 - 2 * np.sqrt(0.6 / np.pi)

    def shortest_edge(contrast, **keys):
        cell = {"kind": "square-fibres", "fraction": 0.6, "plane": True, "element_size": 0.15}
        phases = {
            "matrix": {"law": "neo-hooke", "shear": 1.0, "nu": 0.5},
            "fibre": {"law": "neo-hooke", "shear": contrast, "nu": 0.3},
        }
        mesh = rve_mesh.build_cell(parse_study({"cell": cell | keys, "phases": phases})).mesh
        corners = mesh.nodes[mesh.elements[mesh.tags == 1, :3]]
        return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min()

    assert shortest_edge(1000) < gap / 2.5 < shortest_edge(30)
    assert shortest_edge(1000, gap_elements=0) == shortest_edge(30)
    assert shortest_edge(30, gap_elements=6) < gap / 5

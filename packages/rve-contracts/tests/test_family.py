"""Constants as ranges: how they are read, named, spread and refused."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rve_contracts import InputError
from rve_contracts.family import Family
from rve_contracts.material import Material
from rve_contracts.study import parse_study
from rve_contracts.tables import LOAD_COLUMNS, read_loads
from rve_contracts.varied import with_constants


def span(low, high):
    return {"from": low, "to": high}


RUBBER = {
    "mu": [span(0.1, 10), 0.01],
    "alpha": [1.3, span(-4, -1)],
    "nu": span(0.3, 0.5),
    "maxwell": [[1.0, span(0.01, 1)]],
    "mullins": {"r": 2.0, "m": 0.5, "beta": span(0, 1)},
}
FAMILY = Family({"rubber": ("ogden", RUBBER)})


def test_any_number_may_be_a_range_and_moduli_are_spread_in_their_logarithm():
    assert FAMILY.named(FAMILY.centre) == pytest.approx(
        {
            "rubber.mu[0]": 1.0,
            "rubber.alpha[1]": -2.5,
            "rubber.nu": 0.4,
            "rubber.maxwell[0][1]": 0.1,
            "rubber.mullins.beta": 0.5,
        }
    )
    assert FAMILY.constants([2, -3, 0.45, 0.5, 0.25])["rubber"] == {
        "mu": [2, 0.01],
        "alpha": [1.3, -3],
        "nu": 0.45,
        "maxwell": [[1.0, 0.5]],
        "mullins": {"r": 2.0, "m": 0.5, "beta": 0.25},
    }
    assert FAMILY.known({"rubber.mu.0": 3}) == {"rubber.mu[0]": 3.0}
    assert pickle.loads(pickle.dumps(FAMILY)).bounds == FAMILY.bounds


@given(st.lists(st.floats(0, 1), min_size=5, max_size=5))
def test_positions_invert_values(positions):
    values = FAMILY.values(positions)
    assert FAMILY.positions(values) == pytest.approx(positions, abs=1e-12)
    assert not FAMILY.outside(values)


@pytest.mark.parametrize(
    ("constants", "cause"),
    [
        ({"E": span(5, 2), "nu": 0.3}, "phases.a.E goes from 5 to 2"),
        ({"E": span(2, 2), "nu": 0.3}, "one number for a constant that is known"),
        ({"E": {"from": 2}, "nu": 0.3}, "phases.a.E: a range has two finite numbers"),
        ({"E": {"min": 2, "max": 3}, "nu": 0.3}, "from = 2.0, to = 100.0"),
        ({"E": span("2", 3), "nu": 0.3}, "two finite numbers"),
        ({"E": span(2, float("inf")), "nu": 0.3}, "two finite numbers"),
        ({"E": span(0, 3), "nu": 0.3}, "phases.a.E is 0.0; it must be above 0"),
        ({"E": 1, "nu": span(0.3, 0.6)}, "at most 0.5"),
        ({"Young": span(1, 2), "nu": 0.3}, "phases.a.Young is not a known key"),
        ({"E": 1, "nu": 0.3, "prony": [[span(0.1, 0.6), 1], [span(0.1, 0.6), 2]]}, "add up to 1.2"),
    ],
)
def test_a_faulty_range_is_refused(constants, cause):
    with pytest.raises(InputError, match=r"study\.toml") as refusal:
        parse_study({"phases": {"a": {"law": "neo-hooke", **constants}}})
    assert cause in str(refusal.value)


def test_the_elements_are_those_of_the_least_compressible_member():
    study = parse_study({"phases": {"a": {"law": "neo-hooke", "E": 1, "nu": span(0.3, 0.499)}}})
    assert study.materials["a"].poisson_ratio == pytest.approx(0.3995)
    assert study.has_rubber and study.phase_table.need_quadratic


@pytest.mark.parametrize("law", ["ogden", "hyperfoam"])
def test_laws_with_other_exponents_share_their_code(law):
    laws = [
        Material(law, {"mu": [0.4, 0.1], "alpha": alpha, "nu": 0.3})
        for alpha in ([1.3, 5.1], [2.7, -2.2], [-3.0, 1.1])
    ]
    assert len({each.form for each in laws}) == 1
    assert [each.shear_modulus for each in laws] == pytest.approx([0.5] * 3)


def test_a_table_gives_each_path_its_constants(tmp_path):
    family = Family({"a": ("neo-hooke", {"E": span(1, 9), "nu": 0.3})})

    def read(header, *ends):
        rows = [f"1.1,0,0,0,1,0,0,0,1,{end}" for end in ends]
        (tmp_path / "t.csv").write_text("\n".join([f"{','.join(LOAD_COLUMNS)},{header}", *rows]))
        return with_constants(read_loads(tmp_path / "t.csv"), family).values

    assert np.array_equal(read("path,a.E", "0,2", "0,2", "1,5"), [[2], [2], [5]])
    for table, cause in (
        (("path", "0"), "needs one column a.E"),
        (("path,a.E", "0,2", "0,3"), "row 3: a constant changes along its path"),
        (("a.E", "-1"), "row 2: phases.a.E is -1.0"),
    ):
        with pytest.raises(InputError, match=cause):
            read(*table)

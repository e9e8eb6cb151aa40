"""Multigrid gives what the factorization gives, on generated meshes."""

import pytest

from tests.solver_cases import agree, law

FIBRES = {"kind": "random-fibres", "fraction": 0.26, "count": 2, "element_size": 0.2}


@pytest.mark.parametrize(
    ("cell", "changes"),
    [
        (FIBRES, {}),
        (FIBRES | {"order": 1}, {}),
        (FIBRES, {"fibre": {"law": "void"}}),
        (FIBRES, {"fibre": law(1e4, 0.3)}),
        (FIBRES, {"matrix": law(1, 0.49)}),
        (FIBRES, {"fibre": law(1, 0.4)}),
        ({"kind": "laminate", "fraction": 0.3}, {}),
    ],
)
def test_both_methods_agree(composite, phases, cell, changes):
    agree(composite(cell, phases | changes))

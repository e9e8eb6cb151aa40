"""The rules of the layout that `lint-imports` cannot state."""

import graphlib
import re
from pathlib import Path

import grimp

ROOT = Path(__file__).parent.parent
MARKS = [*ROOT.glob("src/*/py.typed"), *ROOT.glob("packages/*/src/*/py.typed")]
PACKAGES = {mark.parent.name: mark.parent for mark in MARKS}


def files_with(pattern, *packages):
    return {
        str(file.relative_to(PACKAGES[name].parent))
        for name in packages or PACKAGES
        for file in PACKAGES[name].rglob("*.py")
        if re.search(pattern, file.read_text("utf-8"))
    }


def test_no_modules_import_each_other():
    graph = grimp.build_graph(*PACKAGES, exclude_type_checking_imports=True, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100


def test_only_the_edge_of_a_stage_sees_a_whole_study():
    stages = "rve_mesh", "rve_fem", "equino_core", "homogenize"
    assert files_with(r"\bStudy\b", *stages) == {"rve_mesh/building.py", "equino_core/stages.py"}


def test_the_root_reads_no_datasets():
    assert not files_with(r"\.read\(|hdf5\.read|model\.open\(", "equino")


def test_nothing_branches_on_the_name_of_a_recipe_or_on_a_kind_of_element():
    assert not files_with(r"recipe(\.name)? (==|!=|in) ")
    assert not files_with(r"(is|is not|==) (TETRA|HEXAHEDRON)|elements\.shape\[1\] ==")

"""No command replaces a file of the user's or of another kind, and each replaces its own."""

import re
import shutil
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import equino_core
import romkit.cli
import rve_fem
from rve_contracts import InputError
from rve_contracts.cell import read_cell
from rve_contracts.frontend.drawing import panels, save
from rve_contracts.plugins import Exporter, registry
from rve_contracts.solved import read_solved
from rve_contracts.study import read_study
from rve_contracts.tables import LOAD_COLUMNS, LoadTable

STORED = Path(__file__).parent / "fixtures/version-1"
HEADINGS = ",".join(LOAD_COLUMNS)
STATE = "1.01,0,0,0,1,0,0,0,1"
FILES_OF = {
    "rve-mesh build study.toml -o new/a.h5": "a.h5",
    "rve-mesh info cell.h5 --draw new/a.png": "a.png",
    "equino-core sample study.toml -o new/a.csv": "a.csv",
    "rve-fem solve study.toml --cell cell.h5 --loads one.csv -o new/a.h5": "a.h5",
    "equino-core basis study.toml --snapshots snapshots.h5 -o new/a.h5": "a.h5",
    "equino-core train study.toml --basis basis.h5 -o new/a.h5": "a.h5",
    "homogenize eval model.h5 one.csv -o new/a.csv": "a.csv",
    "homogenize constants model.h5 -o new/a.json": "a.json",
    "homogenize constants model.h5 -o new/a.txt": "a.txt",
    "homogenize curve model.h5 --to 1.01 --steps 1 -o new/a.csv": "a.csv a.png",
    "homogenize fields model.h5 one.csv -o new/a.pvd": "a.pvd a_0001.vtu",
    "homogenize export model.h5 --to c -o new": "equino.h equino.c",
    "homogenize export model.h5 --to umat -o new": "umat.f",
    "homogenize export model.h5 --to vumat -o new": "vumat.f",
    "homogenize export model.h5 --to calculix -o new": "equino.f build.sh sample.inp",
    "homogenize export model.h5 --to model -o new": "model.h5",
    "homogenize fit neo-hooke measured.csv -o new/a.toml": "a.toml a.png a.json",
}


@pytest.fixture
def desk(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    (tmp_path / "one.csv").write_text(f'"a, b",{HEADINGS}\nx,{STATE}\n')
    rows = "".join(f"{x},{x - x**-2}\n" for x in np.linspace(1.1, 2, 8).tolist())
    (tmp_path / "measured.csv").write_text(f"stretch,nominal_stress\n{rows}")
    return tmp_path


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def users_files(desk):
    """Files that resemble results, by their endings."""
    figure, mesh = Figure(), read_cell(desk / "cell.h5").mesh
    figure.savefig(desk / "mine.png", dpi=110)
    meshio.write_points_cells(desk / "mine.vtu", mesh.nodes, {"hexahedron": mesh.elements})
    with h5py.File(desk / "mine.h5", "w") as file:
        file["scan"] = [1, 2]
    found = {end: [(desk / f"mine{end}").read_bytes()] for end in (".png", ".vtu", ".h5")}
    tables = [f"path,{HEADINGS}\n0,{row}\n" for row in (STATE, STATE.replace(",0", ",0.0"))]
    tables += [f"path,{HEADINGS}\n0,1.1,0.0,0.0,0.0,1.0,0.0,0.0,0.0,1.0\n"]
    tables += ["stretch,nominal_stress,cauchy_stress\n1.1,0.2,0.22\n"]
    found[".csv"] = [table.encode() for table in tables]
    found[".json"] = [b'{\n  "constants": {"E": 3}\n}\n']
    found[".f"] = [b"C     A law of mine, to compare with EquiNO.\n      SUBROUTINE UMAT\n"]
    return found


def test_each_command_replaces_its_own_files_and_no_others(desk, command):
    new, mine, written = desk / "new", users_files(desk), {}
    for line, names in FILES_OF.items():
        new.mkdir()
        (new / names.split()[0]).touch()  # as mktemp leaves it
        command(line, desk)
        command(line, desk)
        written[line] = contents(new)
        assert {file.name for file in written[line]} == set(names.split())
        shutil.rmtree(new)
    new.mkdir()
    for line, files in written.items():
        program = line.split()[:2] if "--to model" not in line else None
        others = [
            (file.suffix, content)
            for other, theirs in written.items()
            if other != line and (other.split()[:2] != program or "--to model" in other)
            for file, content in theirs.items()
        ]
        for file in files:
            alike = [content for suffix, content in others if suffix == file.suffix]
            for content in (
                b"mine\n",
                (desk / "path.h5").read_bytes(),
                *mine.get(file.suffix, ()),
                *alike,
            ):
                file.write_bytes(content)
                message = command(line, desk, 2).stderr
                assert re.fullmatch(f"Error: new/{file.name}: .* is not replaced.*\n", message)
                assert contents(new) == {file: content}, line
            file.unlink()


@pytest.mark.parametrize("name", ["equino.f", "build.sh", "sample.inp"])
def test_an_edited_export_is_kept(desk, command, name):
    line, file = "homogenize export model.h5 --to calculix -o law", desk / "law" / name
    command(line, desk)
    text = file.read_text()
    for edited in (text + "mine\n", text[:-100] + "0" + text[-100:]):
        file.write_text(edited)
        before = contents(file.parent)
        assert f"{name}: was edited" in command(line, desk, 2).stderr
        assert contents(file.parent) == before
    file.write_bytes(text.replace("\n", "\r\n").encode())  # as Git checks it out on Windows
    command(line.replace("model.h5", "model-paper.h5"), desk)
    assert len(contents(file.parent)) == 3


def test_an_export_without_a_checksum_is_replaced_and_a_copy_is_kept(desk, command):
    line, file = "homogenize export model.h5 --to umat -o law", desk / "law/umat.f"
    command(line, desk)
    fresh = file.read_text()
    file.write_text(earlier := fresh.rpartition("C     Checksum")[0] + "C     mine\n")
    command(line, desk)
    assert file.read_text() == fresh
    assert [copy.read_text() for copy in file.parent.glob("*.old")] == [earlier]


@pytest.mark.parametrize("target", ["c", "umat", "vumat", "calculix"])
def test_an_export_with_history_replaces_an_elastic_one_and_back(desk, command, runs, target):
    for model in ("model.h5", runs("plastic").out / "model.h5", "model.h5"):
        command(f"homogenize export '{model}' --to {target} -o law", desk)


def test_the_files_of_a_plugins_exporter_are_guarded_too(desk, command, monkeypatch):
    exporter = Exporter("mine", lambda model: {"a.txt": model.path.name, "b.bin": b"\0"})
    monkeypatch.setitem(registry().offers("exporters"), "mine", exporter)
    line = "homogenize export {} --to mine -o law"
    for model in ("model.h5", "model-paper.h5"):
        command(line.format(model), desk)
    (desk / "law/b.bin").write_text("mine")
    assert "b.bin: is not from" in command(line.format("model.h5"), desk, 2).stderr
    assert (desk / "law/a.txt").read_text() == "model-paper.h5"


@pytest.mark.parametrize("name", ["a.png", "a.svg", "a.pdf"])
def test_a_picture_replaces_only_one_of_its_subject(tmp_path, name):
    figure, file = panels(1, 1, 1, 1)[0], tmp_path / name
    for _ in range(2):
        save(figure, file, "plot")
    with pytest.raises(InputError, match="is not a section"):
        save(figure, file, "section")
    figure.savefig(file)
    with pytest.raises(InputError, match="is not a plot"):
        save(figure, file, "plot")


def test_a_plot_of_the_last_release_is_replaced(tmp_path):
    figure, options = panels(1, 1, 1, 1)[0], {"compress_level": 3}
    figure.savefig(tmp_path / "a.png", metadata={"Software": None}, pil_kwargs=options)
    save(figure, tmp_path / "a.png", "plot")
    assert b"EquiNO plot" in (tmp_path / "a.png").read_bytes()


def test_the_python_stages_refuse_another_kind_before_any_work(desk):
    study, solved = read_study(desk / "study.toml"), read_solved(desk / "snapshots.h5")
    before, table = contents(desk), LoadTable.of_paths([[1.01 * np.eye(3)]])
    with pytest.raises(InputError, match="is not a solved file but a model"):
        rve_fem.solve_table(solved.composite, table, desk / "model.h5")
    with pytest.raises(InputError, match="is not a basis file but a solved file"):
        equino_core.write_basis(solved, study.model, desk / "snapshots.h5")
    with pytest.raises(InputError, match="is not a model file but a basis file"):
        equino_core.train(desk / "absent.h5", study, desk / "basis.h5")
    assert contents(desk) == before


def test_romkit_replaces_only_its_own_basis(desk):
    np.save(desk / "x.npy", np.eye(3))
    before = (desk / "model.h5").read_bytes()
    for name, code in (("romkit-basis.h5", 0), ("model.h5", 2), ("one.csv", 2)):
        line = ["pod", str(desk / "x.npy"), "-o", str(desk / name)]
        assert CliRunner().invoke(romkit.cli.commands, line).exit_code == code
    assert (desk / "model.h5").read_bytes() == before


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("run study.toml", "report.html"),
        ("run study.toml", "metrics.json"),
        ("reproduce --quick", "report.html"),
        ("reproduce --quick", "default.csv"),
        ("reproduce --quick", "random/full-solved.h5"),
    ],
)
def test_a_run_keeps_a_users_file_even_beside_results(desk, command, line, name):
    (desk / name).parent.mkdir(exist_ok=True)
    (desk / name).write_text('{"mine": 1}')
    (desk / ".paths").mkdir()
    before = contents(desk)
    assert f"{name}: is not" in command(f"equino {line} --out .", desk, 2).stderr
    assert before.items() <= contents(desk).items()
    assert not (desk / "random/cell.h5").exists()


def test_the_paths_of_a_run_are_not_replaced_by_hand(desk, command):
    (desk / ".seconds.json").write_text("{}")
    before, line = contents(desk), "rve-fem solve study.toml --cell cell.h5 --loads one.csv"
    assert "belongs to the model" in command(f"{line} -o snapshots.h5", desk, 2).stderr
    assert contents(desk) == before

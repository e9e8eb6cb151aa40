"""Hosts, analyses and exporters with a model that they have never seen."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import homogenize
from homogenize.hosts.part import PartLaw
from rve_contracts.material import Material
from rve_contracts.plugins import Exporter, registry
from tests.comparison import relative_error

STORED = Path(__file__).parents[3] / "tests/fixtures/version-1/model.h5"


class ClosedForm:
    """A `MaterialModel` that inherits nothing."""

    kind, outside = "closed-form", "ignore"
    law = Material("st-venant-kirchhoff", {"E": 2.0, "nu": 0.25})

    def stress(self, F):
        return self.law.stress(F)

    def stress_and_tangent(self, F):
        return self.law.stress(F), self.law.tangent(F)

    def reach(self, F):
        return np.zeros(F.shape[:-2])

    def for_solvers(self):
        return self


def test_the_analyses_and_hosts_need_only_the_protocol():
    model = ClosedForm()
    constants = homogenize.elastic_constants(model)
    assert [constants["E2"], constants["nu13"]] == pytest.approx([2, 0.25], rel=1e-11)
    test = homogenize.curve(model, {"F11": 1.2}, direction=[1, 2, 3])
    assert test.P[-1, 0, 0] == pytest.approx(2 * 1.2 * (1.2**2 - 1) / 2, rel=1e-10)
    part = PartLaw(model, homogenize.orientation([1, 1, 0]))
    assert relative_error(part.stress(test.F[None]), test.P) < 1e-10


def test_a_new_file_names_its_kind(default):
    with h5py.File(default.out / "model.h5") as file:
        assert file.attrs["kind"] == homogenize.load(default.out / "model.h5").kind == "modal"


def test_a_kind_of_a_later_release_is_refused(tmp_path, command):
    with h5py.File(shutil.copy(STORED, tmp_path), "r+") as file:
        file.attrs["kind"] = "reduced-cell"
    message = command("homogenize constants model.h5", tmp_path, 2).stderr
    assert "model.h5: holds a model of the kind 'reduced-cell'" in message


def test_an_exporter_is_not_given_a_kind_that_it_does_not_take(tmp_path, command, monkeypatch):
    exporter = Exporter("mine", lambda model: {"a": ""}, kinds=("other",))
    monkeypatch.setitem(registry().offers("exporters"), "mine", exporter)
    shutil.copy(STORED, tmp_path)
    message = command("homogenize export model.h5 --to mine -o law", tmp_path, 2).stderr
    assert "kind 'modal', and --to mine takes only other" in message
    assert not (tmp_path / "law").exists()

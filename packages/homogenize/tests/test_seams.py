"""Hosts, analyses and exporters with a model that they have never seen."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import homogenize
from homogenize.analysis.constants import as_text
from homogenize.hosts.part import PartLaw
from rve_contracts.files import hdf5
from rve_contracts.material import Material
from rve_contracts.plugins import Exporter, ModelKind, registry
from tests.comparison import relative_error

STORED = Path(__file__).parents[3] / "tests/fixtures/version-1/model.h5"


class ClosedForm:
    """A user's own elastic model, which inherits nothing."""

    kind, outside = "closed-form", "ignore"
    law = Material("st-venant-kirchhoff", {"E": 2.0, "nu": 0.25})

    def stress(self, F):
        if self.outside == "warn" and (self.reach(F) > 1).any():
            self.warn("too far", self.reach(F).max())
        return self.law.stress(F)

    def stress_and_tangent(self, F):
        return self.stress(F), self.law.tangent(F)

    def reach(self, F):
        return np.abs(F - np.eye(3)).max(axis=(-2, -1)) / 0.25

    def warn(self, message, reach):
        raise AssertionError("neither an iterate nor a host may use the model's own warning")

    def for_solvers(self):
        return self


class Maxwell(ClosedForm):
    """A user's own model with history, which takes one number as dt. Half its stress relaxes."""

    state_size, times = 9, (2.0,)

    def initial_state(self, shape=()):
        return np.zeros((*shape, 9))

    def step(self, F, state, dt):
        A, kept = self.law.tangent(np.eye(3)), 1 / (1 + float(dt) / self.times[0])
        viscous = kept * np.reshape(state, F.shape) + (1 - kept) * (F - np.eye(3))
        P = np.tensordot(F - np.eye(3) - viscous / 2, A, 2)
        tangent = np.broadcast_to((1 + kept) / 2 * A, (*F.shape, 3, 3))
        return P, tangent, viscous.reshape(np.shape(state))


def test_the_analyses_need_only_the_minimal_protocol():
    model, exact = ClosedForm(), 2 * 1.2 * (1.2**2 - 1) / 2
    constants = homogenize.elastic_constants(model)
    assert [constants["E2"], constants["nu13"]] == pytest.approx([2, 0.25], rel=1e-11)
    test = homogenize.curve(model, {"F11": 1.2}, direction=[1, 2, 3])
    assert test.P[-1, 0, 0] == pytest.approx(exact, rel=1e-10)
    assert homogenize.experiment(model, {"P11": exact}).F[-1, 0, 0] == pytest.approx(1.2, rel=1e-10)
    part = PartLaw(model, homogenize.orientation([1, 1, 0]))
    assert relative_error(part.stress(test.F[None]), test.P) < 1e-10
    model.outside = "warn"
    assert homogenize.end_of_range(model, "uniaxial") == pytest.approx(1.245, abs=0.005)
    test = homogenize.curve_in_range(model, "uniaxial", 1, [1, 0, 0], [0, 1, 0])
    assert test.F[-1, 0, 0] == pytest.approx(1.25, abs=1e-3)
    with pytest.warns(homogenize.RangeWarning, match="too far"):
        PartLaw(model).stress(np.diag([1.3, 1, 1])[None, None])


def test_a_users_model_with_history_needs_only_its_step():
    held = homogenize.Programme(ramp=1e-6, hold=2000.0)
    test = homogenize.experiment(Maxwell(), {"F11": 1.1}, held)
    assert [test.P[:, 0, 0].max(), test.P[-1, 0, 0]] == pytest.approx([0.2, 0.1], rel=1e-5)
    assert np.isinf(test.error_estimate).all()
    constants = homogenize.elastic_constants(Maxwell())
    assert [constants["E1"], constants["relaxed"]["E1"]] == pytest.approx([2, 1])
    assert "After full relaxation" in as_text(constants) and "storage" not in constants
    with pytest.raises(homogenize.InputError, match="no storage and loss moduli"):
        homogenize.elastic_constants(Maxwell(), [1.0])


@pytest.mark.parametrize(("model", "share"), [(ClosedForm(), 1.0), (Maxwell(), 0.75)])
def test_felupe_takes_a_users_model(model, share):
    fe = pytest.importorskip("felupe")
    from homogenize.hosts.felupe import Material as Adapter

    def stiffness(material):
        field = fe.FieldContainer([fe.Field(fe.RegionHexahedron(fe.Cube()), dim=3)])
        return fe.SolidBody(material, field).assemble.matrix().toarray()

    expected = share * stiffness(fe.LinearElastic(E=2.0, nu=0.25))
    assert relative_error(stiffness(Adapter(model, dt=2.0)), expected) < 1e-10


def test_an_elastic_model_answers_without_a_search_for_plugins():
    program = (
        f"import sys, numpy, homogenize; model = homogenize.load({str(STORED)!r}); "
        "model.hyperelastic().stress(numpy.eye(3)); sys.exit('pluggy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_an_elastic_family_opens_without_the_package_that_trains_it(stored, command, monkeypatch):
    monkeypatch.delitem(registry().offers("recipes"), "default", raising=False)
    family = homogenize.load(stored / "elastic-family/model.h5")
    assert family.parameters and family.centre.keys() == family.parameters.keys()
    with pytest.raises(homogenize.InputError, match=r"^model\.h5: the recipe.*package equino-core"):
        family.at(family.centre)
    flags = " ".join(f"--set {name}={value}" for name, value in family.centre.items())
    refusal = command(f"homogenize constants model.h5 {flags}", stored / "elastic-family", 2).stderr
    assert "Install the package equino-core" in refusal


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


class Linear(homogenize.CellModel):
    """A plugin's elastic kind: P = A : (F − I)."""

    kind = "linear"

    def stress_and_tangent(self, F):
        F, A = self.checked(F), self.stored.read("tangent")
        return np.tensordot(F - np.eye(3), A, 2), np.broadcast_to(A, (*F.shape, 3, 3))


class Fading(Linear):
    """A plugin's kind with history. Its state is a viscous strain, which halves the stress."""

    kind, state_size, times = "fading", 9, (2.0,)

    def step(self, F, state, dt):
        F, A = self.checked(F), self.stored.read("tangent")
        if (F[..., 0, 0] > 1.5).any():
            raise ArithmeticError
        kept = 1 / (1 + np.asarray(dt)[..., None, None] / self.times[0])
        viscous = kept * np.reshape(state, F.shape) + (1 - kept) * (F - np.eye(3))
        P = np.tensordot(F - np.eye(3) - viscous / 2, A, 2)
        tangent = np.broadcast_to((1 + kept[..., None, None]) / 2 * A, (*F.shape, 3, 3))
        return P, tangent, viscous.reshape(np.shape(state))


@pytest.fixture
def plugins_model(tmp_path, monkeypatch):
    """Register a kind of model, write its file, and return the loaded model."""

    def make(kind):
        monkeypatch.setitem(registry().offers("model_kinds"), kind.kind, ModelKind(kind.kind, kind))
        with hdf5.create(tmp_path / "model.h5", "model", {}, "inputs") as file:
            file.attrs["kind"], file["tangent"] = kind.kind, ClosedForm.law.tangent(np.eye(3))
        return homogenize.load(tmp_path / "model.h5")

    return make


def test_the_commands_take_a_plugins_kind_of_model(plugins_model, tmp_path, command, monkeypatch):
    assert type(plugins_model(Linear)) is Linear
    constants = json.loads(command("homogenize constants model.h5 --json", tmp_path).stdout)
    assert [constants["E2"], constants["nu13"]] == pytest.approx([2, 0.25], rel=1e-11)
    assert "has no bounds" in command("homogenize curve model.h5", tmp_path, 2).stderr
    command("homogenize curve model.h5 --to 1.1 -o curve.csv", tmp_path)
    command("homogenize eval model.h5 curve.csv -o results.csv", tmp_path)
    last = np.genfromtxt(tmp_path / "results.csv", delimiter=",", names=True)[-1]
    assert [last["P11"], last["error_estimate"]] == pytest.approx([0.2, np.inf], rel=1e-10)
    exporter = Exporter("mine", lambda model: {"kind.txt": model.kind}, kinds=("linear",))
    monkeypatch.setitem(registry().offers("exporters"), "mine", exporter)
    command("homogenize export model.h5 --to mine -o law", tmp_path)
    assert (tmp_path / "law/kind.txt").read_text() == "linear"
    refusal = command("homogenize fields model.h5 curve.csv -o fields.pvd", tmp_path, 2).stderr
    assert "local fields" in refusal


def test_a_plugins_kind_with_history_needs_only_its_step(plugins_model):
    model = plugins_model(Fading)
    held = homogenize.Programme(ramp=1e-6, hold=2000.0)
    relaxed = homogenize.experiment(model, {"F11": 1.1}, held).P[:, 0, 0]
    assert [relaxed.max(), relaxed[-1]] == pytest.approx([0.2, 0.1], rel=1e-5)
    sudden, slow = (model.small_strain_stiffness(dt) for dt in (0.0, 1e12))
    assert relative_error(slow, sudden / 2) < 1e-10
    F = np.array([np.diag([stretch, 1, 1]) for stretch in (1.1, 2.0, 1.2)])
    P, _, state = model.step_or_nan(F, model.initial_state(3), np.zeros(3))
    assert np.isnan(state).all(axis=1).tolist() == [False, True, False]
    assert P[2, 0, 0] == pytest.approx(2 * P[0, 0, 0], rel=1e-12)

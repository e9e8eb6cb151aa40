"""The fixtures that need the whole pipeline, and so are not for the tests of one package."""

import json
from dataclasses import replace
from types import SimpleNamespace

import pytest
from filelock import FileLock


@pytest.fixture
def no_report(monkeypatch):
    """Score elastic models by a plugin that only measures their errors, for tests of other things.

    The search for buckling and the figures take a third of a small run's time. A test must ask for
    `default` before this fixture, so that the shared run has its report.
    """
    import equino
    from equino.metrics.buckling import Buckling
    from rve_contracts.registry import registry

    class ErrorsOnly(equino.ModalAssessment):
        def find_range(self):
            self.buckling = Buckling(self.model.region, [], [], "Nothing was searched.", 0, 0)
            return self.model.stored.trained_region, self.model.region

        def with_errors_of_cell(self, metrics):
            return metrics

        def write_report(self, metrics):
            pass

    monkeypatch.setattr("equino.assessments.elastic.error_by_paths", lambda *_: [])
    scorers = registry().offers("scorers")
    monkeypatch.setitem(scorers, "modal", replace(scorers["modal"], assessment=ErrorsOnly))


@pytest.fixture(scope="session")
def runs(tmp_path_factory, worker_id, write_study, command):
    """The small study by each recipe, in rubber, with history and with ranges.

    Whoever asks first runs it.
    """
    paper = dict.fromkeys(("modes", "degree")) | {
        "recipe": "paper", "layers": [48, 48], "unsupervised_paths": 120, "adam_steps": 50,
        "lbfgs_steps": 600,
    }  # fmt: skip
    # Without sensitivities, five paths do not even span the six strains.
    changes = {"default": {}, "paper": {"model": paper, "loads": {"snapshot_paths": 14}}}
    changes["rubber"] = {
        "cell": {"plane": True, "element_size": 0.1},
        "phases": {
            "matrix": {"law": "ogden", "mu": [0.41, 0.01], "alpha": [1.3, -2], "nu": 0.5},
            "fibre": {"law": "neo-hooke", "E": 1000.0, "nu": 0.3},
        },
        "loads": {"snapshot_paths": 10, "test_paths": 4, "principal": None},
        "model": {"modes": 110, "degree": 5, "unsupervised_paths": 520},
    }
    with_history = {
        "cell": {"plane": True, "element_size": 0.15},
        "model": {"modes": 20, "degree": None, "unsupervised_paths": None},
    }
    loads = {"snapshot_paths": 8, "test_paths": 2, "increments": 4}
    resin = {"law": "von-mises", "E": 3000.0, "nu": 0.35, "plastic": [[60, 0], [360, 1]]}
    changes["plastic"] = with_history | {
        "phases": {"matrix": resin, "fibre": {"law": "neo-hooke", "E": 72000.0, "nu": 0.22}},
        "loads": loads | {"principal": [0.93, 1.07]},
    }
    gum = {"law": "ogden", "mu": [0.9, 0.1], "alpha": [1.3, -2], "nu": 0.5}
    gum |= {"maxwell": [[1.0, 0.1], [0.6, 2.0]], "mullins": {"r": 2.0, "m": 0.5, "beta": 0.1}}
    changes["viscous"] = with_history | {
        "phases": {"matrix": gum, "fibre": {"law": "yeoh", "C10": 15.0, "D1": 0.00667}},
        "loads": loads | {"principal": None},
    }
    changes["family"] = {
        "cell": {"plane": True, "element_size": 0.15},
        "phases": {
            "matrix": {"law": "neo-hooke", "E": 1.0, "nu": {"from": 0.3, "to": 0.44}},
            "fibre": {"law": "neo-hooke", "E": {"from": 3, "to": 30}, "nu": 0.3},
        },
        "loads": {"snapshot_paths": 18, "test_paths": 2, "increments": 3}
        | {"principal": None, "stretch": [0.85, 1.25]},
        "model": {"modes": 100},
    }
    ranges = {"yield_stress": {"from": 40, "to": 90}, "hardening": {"from": 100, "to": 1000}}
    changes["plastic-family"] = changes["plastic"] | {
        "phases": changes["plastic"]["phases"]
        | {"matrix": {"law": "von-mises", "E": 3000.0, "nu": 0.35} | ranges},
        "cell": {"plane": True, "element_size": 0.2},
        "loads": changes["plastic"]["loads"]
        | {"snapshot_paths": 9, "increments": 3, "principal": None},
    }
    shared = tmp_path_factory.getbasetemp()
    shared = shared if worker_id == "master" else shared.parent

    def run(recipe):
        folder, printed = shared / recipe, shared / f"{recipe}.txt"
        with FileLock(shared / f"{recipe}.lock"):
            if not printed.exists():
                folder.mkdir(exist_ok=True)
                write_study(folder / "study.toml", **changes[recipe])
                code = 3 if recipe == "family" else 0  # its stiff members buckle in that range
                result = command("equino run study.toml --out out", folder, code)
                printed.write_text(result.stdout, "utf-8")
        metrics = json.loads((folder / "out/metrics.json").read_text())
        return SimpleNamespace(
            folder=folder, out=folder / "out", printed=printed.read_text("utf-8"), metrics=metrics
        )

    return run


@pytest.fixture(params=["default", "paper"])
def run(request, runs):
    return runs(request.param)


@pytest.fixture
def default(runs):
    return runs("default")

"""The study's tables, its report and its summary."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from equino.folder import page_kind
from equino.paper import plan
from equino.paper.plan import Row
from equino.report.pages import TEMPLATES, write_page
from equino_core import PaperKeys
from rve_contracts.files.kinds import matching
from rve_contracts.files.outputs import check_output
from rve_contracts.frontend.drawing import panels
from rve_contracts.tables import write_table

COLUMNS = {
    "p": "p",
    "q": "q",
    "eps_F": "ε_F",
    "eps_P": "ε_P",
    "eps_P_projection": "best ε_P",
    "eps_Pq": "ε_Pq",
    "r2_stress": "R² P̄",
    "nmae_stress": "NMAE P̄",
    "r2_tangent": "R² Ā",
    "nmae_tangent": "NMAE Ā",
    "r2_tangent_paper": "R² Ā by Ē",
    "nmae_tangent_paper": "NMAE Ā by Ē",
    "s_qdeim": "s_QDEIM",
    "s_hom": "s_hom",
}
_ERRORS = ("eps_P", "nmae_stress", "nmae_tangent")
Results = Mapping[Row, Mapping[str, Any]]


def _published(row: Row) -> dict[str, float]:
    """Return the paper's figures for a row. The default recipe gets those of the best net."""
    repeated = replace(row, range="matched", net="2x64" if row.net == "default" else row.net)
    return plan.published().get(repeated, {})


_TABLES: dict[str, Callable[[Row], bool]] = {
    "matched": lambda row: row.range == "matched" and row.net != "default" and not row.points,
    "full": lambda row: row.range == "full" and row.net != "default",
    "default": lambda row: row.net == "default",
    "sweep": lambda row: replace(row, points=None) == plan.featured("random"),
}


def _tables(results: Results) -> dict[str, list[dict[str, Any]]]:
    """Return each table's entries: a row's settings, and its measured and published figures."""
    tables = {
        name: [
            {**asdict(row), "measured": columns, "published": _published(row)}
            for row, columns in results.items()
            if belongs(row)
        ]
        for name, belongs in _TABLES.items()
    }
    tables["matched"].sort(key=lambda entry: entry["setting"])
    tables["sweep"].sort(key=lambda entry: entry["measured"]["q"])
    return tables


def _write_csv(output: Path, entries: list[dict[str, Any]]) -> None:
    measured = [*COLUMNS, "eps_P_worst", "states", "not_converged", "training_seconds"]
    of_row = "range", "cell", "setting", "paths", "net"
    columns = {key: [e[key] for e in entries] for key in of_row}
    columns |= {key: [e["measured"].get(key, "") for e in entries] for key in measured}
    for key in _published(plan.featured("random")):
        columns[f"published_{key}"] = [e["published"].get(key, "") for e in entries]
    write_table(output, list(columns), list(columns.values()))


def _sweep_figure(entries: list[dict[str, Any]]) -> Figure:
    """Draw the error and the speed-up against the number of Q-DEIM points."""
    figure, axes = panels(1, 2, 5.2, 3.4)
    rows = [entry["measured"] for entry in entries]
    labels = {"eps_P": "ε_P in %", "s_qdeim": "s_QDEIM"}
    for panel, (key, label) in zip(axes[0], labels.items(), strict=True):
        panel.semilogy([row["q"] for row in rows], [row[key] for row in rows], "o-")
        panel.axvline(rows[0]["p"], c="0.6", ls=":", label="q = p")
        panel.set(xlabel="Q-DEIM points q", ylabel=label)
    axes[0, 0].axhline(rows[0]["eps_P_projection"], c="k", ls="--", lw=0.8, label="best projection")
    axes[0, 0].legend()
    return figure


def _findings(results: Results) -> list[str]:
    """Return sentences that compare the measured errors with the published ones."""
    lines = []
    for net, title in (("2x64", "paper recipe, 2x64"), ("default", "default recipe")):
        rows = [r for r in results if r.range == "matched" and r.net == net and not r.points]
        for key in _ERRORS:
            ratios = [results[row][key] / _published(row)[key] for row in rows]
            lines.append(
                f"Matched range, {title}: {COLUMNS[key]} is {min(ratios):.2g} to "
                f"{max(ratios):.2g} times the published figure."
            )
    full = (results[Row("full", cell, "in", 20, "2x64")]["eps_P"] for cell in plan.CELLS)
    figures = " and ".join(f"{error:.3g} %" for error in full)
    lines.append(f"Full range, paper recipe, 2x64, 20 paths: ε_P is {figures}.")
    if unreached := max(columns["not_converged"] for columns in results.values()):
        lines.append(f"Up to {unreached} test states of a row were not reached, and not scored.")
    return lines


def check_results(folder: Path) -> None:
    """Raise InputError if `write_results` would replace a file that it has not written."""
    origin = "from `equino reproduce`"
    check_output(folder / "report.html", kind=page_kind(origin, "EquiNO: the published study"))
    table = matching(origin, b"range,cell,setting,paths,net,")
    for name in _TABLES:
        check_output(folder / f"{name}.csv", kind=table)


def write_results(folder: Path, results: Results, shown: Mapping[str, Any], quick: bool) -> str:
    """Write the CSV tables and the report, and return the summary."""
    tables, findings = _tables(results), _findings(results)
    for name, entries in tables.items():
        _write_csv(folder / f"{name}.csv", entries)
    values: dict[str, Any] = {"tables": tables, "columns": COLUMNS, "findings": findings}
    values |= {"shown": shown, "sweep": _sweep_figure(tables["sweep"]), "quick": quick}
    values |= {"plan": plan, "published": PaperKeys()}
    write_page(folder / "report.html", TEMPLATES / "study.html", values)
    files = " ".join(["report.html", *(f"{name}.csv" for name in tables)])
    caveat = ["These are coarse cells and short trainings: not the published study."]
    return "\n".join([*findings, *(caveat if quick else []), f"Files in {folder}: {files}"])

"""The few lines that end a run."""

from typing import Any

from equino.metrics.law_errors import MEASURES
from equino.metrics.shortfall import shortfalls
from equino.metrics.verdict import failed_steps
from equino.result import FILES, Result
from equino.stage_times import WITH_TRAINING
from rve_contracts.study.loading import as_keys

_TITLES = MEASURES | {"modal_stress": "modal mean stress", "eps_P": "stress field"}
_TITLES |= {"plastic_strain": "plastic strain field"}


def warnings(metrics: dict[str, Any]) -> list[str]:
    """Return all the warnings of a run: those of the model's file, and what scoring found."""
    lines = [*metrics.get("warnings", ()), *metrics["notes"], *shortfalls(metrics)]
    return list(dict.fromkeys(lines))


def _errors(test: dict[str, Any], titles: dict[str, str] = _TITLES) -> list[str]:
    """Return a line with the mean and the worst error, for each measured one of the `titles`."""
    return [
        f"  {title:<28}{test[key]:.3g} %  (worst {test[key + '_worst']:.3g} %)"
        for key, title in titles.items()
        if test.get(key) is not None
    ]


def _time_line(seconds: dict[str, float], reused: list[str]) -> str:
    """Return the line with the time that this run has spent in each stage."""
    stages = [name for name in seconds if not (name in WITH_TRAINING and "train" in reused)]
    spent = sum(seconds[name] for name in stages if name not in reused)
    times = (f"{n} reused" if n in reused else f"{n} {seconds[n]:.0f} s" for n in stages)
    return f"Time: {spent:.0f} s ({', '.join(times)})"


def summary(result: Result) -> str:
    """Return the text that `equino run` prints at its end."""
    metrics, test = result.metrics, result.metrics["test"]
    lines = [f"Warning: {line}" for line in warnings(metrics) if line not in shortfalls(metrics)]
    if ranges := metrics["range"].get("from_moduli"):
        lines.append(f"From the cell's moduli: {as_keys(ranges)}")
    if family := metrics.get("family"):
        spans = (f"{name} from {a:g} to {b:g}" for name, (a, b) in family["ranges"].items())
        lines.append(f"A family: {', '.join(spans)}. Each test path has constants of its own.")
    if "law_stress" in test and "paths" in test:
        lines.append(f"Errors on {test['paths']} test paths, relative to each one's peak:")
        lines += _errors(test)
        if (share := test.get("estimate_within_3")) is not None:
            lines.append(f"  {'estimate within a factor 3':<28}{share:.3g} % of the steps")
    elif "eps_P" in test:
        missing = test["not_converged"]
        unsolved = f", of which {missing} were not reached" if missing else ""
        lines += [
            f"Errors on {test['states']} test states{unsolved}:",
            *_errors(test),
            f"  {'deformation field':<28}{test['eps_F']:.3g} %",
            f"  {'mean tangent':<28}{test['nmae_tangent']:.3g} %  (NMAE)",
        ]
        if test["outside_range"] and "law_stress" in (inside := test.get("in_range", {})):
            lines += ["Of those inside the trained range:", *_errors(inside)]
    else:
        lines.append("No test state was solved, so the errors were not measured.")
    if "law_stress" in (curves := metrics.get("curves", {})):
        lines += ["At the points of the datasheet's curves:", *_errors(curves)]
    if "moduli" in (mesh := metrics.get("mesh", {})):
        titles = {"moduli": "small-strain moduli", "stress": "stress under load"}
        lines += ["Estimated error of the mesh:", *_errors(mesh, titles)]
    elif "unknown" in mesh:
        lines.append(f"The error of the mesh is not known, because {mesh['unknown']}.")
    if "worst" in (faces := metrics.get("periodicity", {})):
        sizes = {"moduli": faces["mean"], "moduli_worst": faces["worst"]}
        title = "Estimated error of treating the cell as periodic:"
        lines += [title, *_errors(sizes, {"moduli": "small-strain stiffness"})]
    met = ", within the tolerance" if metrics.get("tolerance", {}).get("met") else ""
    model = metrics["model"]
    if "largest_estimate" in metrics["range"]:
        lines.append(
            f"Largest error estimate over the range, from {model['snapshot_paths']} solved "
            f"paths: {metrics['range']['largest_estimate'] or float('inf'):.3g} %{met}"
        )
    if "state_size" in model:
        lines.append(
            f"The reduced cell has {model['fluctuation_modes']} modes, {model['points']} points "
            f"and a state of {model['state_size']:,} numbers."
        )
    if "stability" in metrics:
        lines.append(f"Buckling: {metrics['stability']['summary']}")
    if (cut := metrics["range"]["cut"]) and not metrics["range"]["given_cut"]:
        lines.append(f"The range ends there, which leaves out {cut:.2g} % of its farthest loads.")
    if steps := metrics.get("steps"):
        taken = steps["tried"] - failed_steps(metrics)
        lines.append(f"Trial steps of all sizes: {taken:,} of {steps['tried']:,} converge.")
    lines.append(metrics["verdict"]["text"])
    files = (name for name in FILES if (result.folder / name).exists())
    lines.append(_time_line(metrics["seconds"], metrics["reused"]))
    lines.append(f"Files in {result.folder}: {' '.join(files)}")
    return "\n".join(lines)

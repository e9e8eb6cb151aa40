"""The few lines that end a run."""

from equino.pipeline import FILES, Result


def summary(result: Result) -> str:
    metrics, test = result.metrics, result.metrics["test"]
    lines = [f"Warning: {line}" for line in metrics["failures"]]
    if "eps_P" in test:
        unsolved = f", of which {test['not_converged']} were not reached" * bool(test["not_converged"])
        lines += [
            f"Errors on {test['states']} test states{unsolved}:",
            f"  stress field       {test['eps_P']:.3g} %  (worst state {test['eps_P_worst']:.3g} %)",
            f"  deformation field  {test['eps_F']:.3g} %",
            f"  mean stress        {test['nmae_stress']:.3g} %  (NMAE)",
            f"  mean tangent       {test['nmae_tangent']:.3g} %  (NMAE)",
        ]
    else:
        lines.append("No test state was solved, so the errors were not measured.")
    times = (
        f"{name} {'reused' if name in metrics['reused'] else f'{seconds:.0f} s'}"
        for name, seconds in metrics["seconds"].items()
    )
    files = (name for name in FILES if (result.folder / name).exists())
    lines.append(f"Time: {sum(metrics['seconds'].values()):.0f} s ({', '.join(times)})")
    lines.append(f"Files in {result.folder}: {' '.join(files)}")
    return "\n".join(lines)

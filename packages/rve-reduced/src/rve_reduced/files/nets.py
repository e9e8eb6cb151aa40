"""The group `nets` of a modal model's file, which holds the trained functions."""

from typing import Any

import h5py
import numpy as np

from rve_contracts.files import hdf5
from rve_reduced.beyond.continuation import Continuation
from rve_reduced.beyond.far_energy import FarEnergy
from rve_reduced.beyond.gauge import Gauge
from rve_reduced.chart import Chart, ChartPolynomial
from rve_reduced.nets import Branch, Nets
from rve_reduced.perceptron import Perceptron
from rve_reduced.polynomial import Polynomial, monomials
from rve_reduced.region import Region
from rve_reduced.stiff_energy import StiffEnergy

_BRANCHES = ("fluctuation", "stress", "energy", "mean_stress")


def chart_entries(chart: Chart | None) -> dict[str, Any]:
    """Return the entries that store a chart, for `hdf5.store`."""
    return {"chart": chart.matrix, "@axial": chart.axial} if chart else {}


def restore_chart(group: h5py.Group) -> Chart | None:
    """Return the chart that is stored in a group, or None if the group has none."""
    return Chart(group["chart"][()], bool(group.attrs["axial"])) if "chart" in group else None


def _branch_entries(net: Branch) -> dict[str, Any]:
    if isinstance(net, ChartPolynomial):
        return chart_entries(net.chart) | _branch_entries(net.polynomial)
    if isinstance(net, Polynomial):
        terms = {"powers": monomials(net.degree).powers, "coefficients": net.coefficients}
        return {"type": "polynomial", "@degree": net.degree, **terms}
    weights = {f"weights_{k}": W for k, W in enumerate(net.weights)}
    biases = {f"biases_{k}": b for k, b in enumerate(net.biases)}
    return {"type": "perceptron", "@layers": len(weights), **weights, **biases}


def _restore_branch(group: h5py.Group) -> Branch:
    if group.attrs["type"] != "polynomial":
        layers = range(group.attrs["layers"])
        weights = tuple(group[f"weights_{k}"][()] for k in layers)
        return Perceptron(weights, biases=tuple(group[f"biases_{k}"][()] for k in layers))
    polynomial = hdf5.restore(Polynomial, group)
    if not np.array_equal(group["powers"][()], monomials(polynomial.degree).powers):
        raise ValueError("its polynomial has unknown terms")
    chart = restore_chart(group)
    return ChartPolynomial(chart, polynomial) if chart else polynomial


def nets_entries(nets: Nets) -> dict[str, Any]:
    """Return the entries of the group `nets`, for `hdf5.store`."""
    entries: dict[str, Any] = {"recipe": nets.recipe, "region": nets.region}
    entries |= {name: _branch_entries(net) for name in _BRANCHES if (net := getattr(nets, name))}
    if stiff := nets.stiff_energy:
        entries["stiff_energy"] = {"coefficients": stiff.coefficients, "bulk": stiff.bulk}
    if beyond := nets.continuation:
        own = {"@width": beyond.width, "@onset": beyond.onset, "stiff_bounds": beyond.stiff_bounds}
        entries["continuation"] = own | hdf5.entries_of(beyond.gauge) | hdf5.entries_of(beyond.far)
    return entries


def restore_nets(group: h5py.Group, region: Region) -> Nets:
    """Read the group `nets`. The nets get the given `region` in place of their trained range."""
    parts: dict[str, Any]
    parts = {name: _restore_branch(group[name]) for name in _BRANCHES if name in group}
    if "stiff_energy" in group:
        parts["stiff_energy"] = hdf5.restore(StiffEnergy, group["stiff_energy"])
    if beyond := group.get("continuation"):
        gauge = hdf5.restore(Gauge, beyond)
        far = hdf5.restore(FarEnergy, beyond)
        parts["continuation"] = hdf5.restore(Continuation, beyond, gauge=gauge, far=far)
    return Nets(recipe=group.attrs["recipe"], region=region, **parts)

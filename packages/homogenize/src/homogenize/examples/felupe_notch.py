"""Load and unload a notched specimen of a material with history, in FElupe.

python -m homogenize.examples.felupe_notch model.h5 notch.png

Beside the picture it writes notch.csv, the history of the most loaded point as a load table, and
notch.inp, the same specimen for CalculiX.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import felupe as fe
import numpy as np
from matplotlib.collections import PolyCollection

import homogenize
from homogenize.examples.calculix_cards import part_cards, step_cards
from homogenize.hosts.felupe import Material
from homogenize.output.answers import tensor_columns
from rve_contracts.errors import InputError
from rve_contracts.files.kinds import matching, unedited, with_checksum
from rve_contracts.files.outputs import check_output, write_text
from rve_contracts.frontend.commands import FILE, Command
from rve_contracts.frontend.drawing import check_picture, draw_field, panels, save
from rve_contracts.tables import LoadTable, write_table
from rve_mechanics.section import typical_section
from rve_mechanics.stresses import cauchy, von_mises
from rve_mechanics.tensors import Floats, Integers, log_strain

LENGTH, DEPTH, THICKNESS = 2.0, 0.3, 0.25  # of an eighth, whose width is 1
_TABLE = matching("a table from this example", rb"path,F11,[F\d,]+time,P11,[P\d,]+error_estimate\s")
_DECK = unedited(matching("a deck from this example", rb"\*NODE, NSET=NODES\s.*@EQUINO_LAW"))


def specimen(along: int = 8, across: int = 4) -> Any:
    """An eighth of a bar along x with a round notch in each side, in hexahedra."""
    mesh = fe.Cube(b=(1, 1, THICKNESS), n=(along + 1, across + 1, 2))
    s, t, z = mesh.points.T
    x = LENGTH * s**1.8
    width = 1 - DEPTH * np.exp(-((x / 0.45) ** 2))
    return fe.Mesh(np.column_stack([x, width * t**0.8, z]), mesh.cells, mesh.cell_type)


def _held(mesh: Any) -> list[Integers]:
    """The nodes on the three planes of symmetry, and those of the moved end."""
    places = (mesh.x, 0), (mesh.y, 0), (mesh.z, 0), (mesh.x, LENGTH)
    return [np.flatnonzero(np.isclose(values, place)) for values, place in places]


@dataclass(frozen=True)
class Solution:
    """For each step: F and P (steps, elements, points, 3, 3), the state, and Newton's residuals."""

    displacement: Floats
    force: Floats
    F: Floats
    P: Floats
    state: Floats
    residuals: list[list[float]]

    @property
    def most_loaded(self) -> tuple[int, int]:
        """The element and the point with the largest strain at any time."""
        strain = np.linalg.norm(log_strain(self.F), axis=-1).max(axis=0)
        return divmod(int(strain.argmax()), strain.shape[1])


def solve(mesh: Any, model: Any, moves: Floats) -> Solution:
    """Move the end to each of `moves`, in one unit of time each. The fibres run along z."""
    field = fe.FieldContainer([fe.Field(fe.RegionHexahedron(mesh), dim=3)])
    solid = fe.SolidBody(Material(model, dt=1.0), field)
    boundaries = fe.dof.symmetry(field[0])
    boundaries["move"] = fe.Boundary(field[0], fx=LENGTH, skip=(False, True, True))
    fixed, free = fe.dof.partition(field, boundaries)
    steps, residuals = [], []
    for move in moves:
        boundaries["move"].update(move)
        ends = fe.dof.apply(field, boundaries, fixed)
        result = fe.newtonraphson(
            items=[solid], dof0=fixed, dof1=free, ext0=ends, tol=1e-9, verbose=False
        )
        force = fe.tools.force(field, result.fun, boundaries["move"])[0]
        F, P = (
            x.transpose(3, 2, 0, 1).copy() for x in (field.extract()[0], solid.results.stress[0])
        )
        steps.append((field[0].values.copy(), force, F, P, solid.results.statevars.T.copy()))
        residuals.append(result.fnorms)
    u, force, F, P, state = map(np.array, zip(*steps, strict=True))
    return Solution(u, force, F, P, state, residuals)


def calculix_deck(mesh: Any, model: Any, moves: Floats) -> str:
    """The same steps, for the library of `homogenize export --to calculix`."""
    lines = part_cards(mesh, model, np.eye(3))
    for name, nodes in zip(("X", "Y", "Z", "END"), _held(mesh), strict=True):
        lines += [f"*NSET, NSET={name}", *(f"{node + 1}," for node in nodes)]
    output = ["*NODE PRINT, NSET=NODES", "U, RF", "*EL PRINT, ELSET=PART", "S"]
    for move in moves:
        lines += step_cards(1.0, ["X, 1", "Y, 2", "Z, 3", f"END, 1, 1, {move:.12e}"], output)
    return "\n".join(lines) + "\n"


def _draw(picture: Path, model: Any, mesh: Any, moves: Floats, found: Solution) -> None:
    figure, ((curve, part, cell),) = panels(1, 3, 4.4, 3.6)
    curve.plot(100 * np.append(0, moves) / LENGTH, np.append(0, found.force) / THICKNESS, ".-")
    curve.set(xlabel="strain of the bar, %", ylabel="force over its whole section")
    peak, point = int(moves.argmax()), found.most_loaded
    stress = von_mises(cauchy(found.F[peak], found.P[peak])).mean(axis=1)
    faces = (mesh.points + found.displacement[peak])[mesh.cells[:, 4:], :2]
    drawn = part.add_collection(PolyCollection(faces, array=stress, ec="0.3", lw=0.3))
    part.plot(*faces[point[0]].mean(axis=0), "x", c="crimson")
    part.set(aspect="equal", title="von Mises stress at the peak")
    figure.colorbar(drawn, location="bottom", shrink=0.8)
    fields, cell_mesh = model.fields(found.F[-1][point], found.state[-1][point]), model.cell.mesh
    shown = {"von Mises stress": von_mises(cauchy(fields.F, fields.P))}
    name, values = [*shown.items(), *fields.internal.items()][-1]
    section = typical_section(cell_mesh, model.stored.phase, model.quadrature.element_volumes)
    title = f"{name.replace('_', ' ')} in the cell at ×, unloaded"
    draw_field(cell, section, model.quadrature.element_means(values), title)
    save(figure, picture)


@click.command(cls=Command, help=__doc__)
@click.argument("model_file", type=FILE)
@click.argument("picture", type=FILE)
@click.option("--to", default=0.018, show_default=True, help="The bar's largest strain.")
def main(model_file: Path, picture: Path, to: float) -> None:
    model, mesh = homogenize.load(model_file), specimen()
    if not model.state_size:
        raise InputError(f"{model_file}: has no history. Take that of `--example plastic`.")
    table, deck = picture.with_suffix(".csv"), picture.with_suffix(".inp")
    check_picture(picture, model_file)
    check_output(table, model_file, kind=_TABLE)
    check_output(deck, model_file, kind=_DECK)
    moves = to * LENGTH * np.array([1, 2, 3, 4, 5, 6, 5, 4, 3, 2, 1.2]) / 6
    found = solve(mesh, model, moves)
    for step, norms in enumerate(found.residuals, start=1):
        click.echo(f"step {step}: residuals {' '.join(f'{norm:.1e}' for norm in norms)}")
    F, P, state = (x[:, *found.most_loaded] for x in (found.F, found.P, found.state))
    estimate = model.error_estimate(F, state)
    click.echo(f"Largest error estimate at the most loaded point: {estimate.max():.1%}")
    _draw(picture, model, mesh, moves, found)
    history = LoadTable.of_paths([F], [np.arange(1.0, len(F) + 1)])
    write_table(table, *history.beside(tensor_columns("P", P) | {"error_estimate": estimate}))
    write_text(deck, with_checksum(calculix_deck(mesh, model, moves), "** "))


if __name__ == "__main__":
    main()

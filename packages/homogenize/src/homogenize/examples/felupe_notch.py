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

import homogenize
from homogenize.examples.calculix_cards import part_cards, step_cards
from homogenize.examples.felupe_loading import displacement_field, move_face
from homogenize.examples.presentation import draw_cell, draw_part, example_command, print_residuals
from homogenize.hosts.felupe import Material
from homogenize.output.answers import tensor_columns
from rve_contracts.errors import InputError
from rve_contracts.files.kinds import matching, unedited, with_checksum
from rve_contracts.files.outputs import check_output, write_text
from rve_contracts.frontend.drawing import check_picture, panels, save
from rve_contracts.tables import LoadTable, write_table
from rve_mechanics.stresses import cauchy, von_mises
from rve_mechanics.tensors import Floats, log_strain

LENGTH, DEPTH, THICKNESS = 2.0, 0.3, 0.25  # of an eighth, whose width is 1
_TABLE = matching("a table from this example", rb"path,F11,[F\d,]+time,P11,[P\d,]+error_estimate\s")
_DECK = unedited(matching("a deck from this example", rb"\*NODE, NSET=NODES\s.*@EQUINO_LAW"))


def specimen(along: int = 8, across: int = 4) -> Any:
    """Return the mesh of an eighth of a bar along x, with a round notch in each side."""
    mesh = fe.Cube(b=(1, 1, THICKNESS), n=(along + 1, across + 1, 2))
    s, t, z = mesh.points.T
    x = LENGTH * s**1.8
    width = 1 - DEPTH * np.exp(-((x / 0.45) ** 2))
    return fe.Mesh(np.column_stack([x, width * t**0.8, z]), mesh.cells, mesh.cell_type)


@dataclass(frozen=True)
class Solution:
    """The solution of the specimen after each step.

    Attributes:
        displacement: (steps, nodes, 3).
        force: (steps,), on the moved end.
        F: (steps, elements, points, 3, 3), the deformation gradient.
        P: (steps, elements, points, 3, 3), the nominal stress.
        state: (steps, elements, points, state_size), the internal state of the model.
        residuals: the residuals of Newton's method in each step.
    """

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
    field = displacement_field(mesh)
    solid, steps, residuals = fe.SolidBody(Material(model, dt=1.0), field), [], []
    for force, norms in move_face(solid, field, 0, moves):
        F = field.extract()[0].transpose(3, 2, 0, 1).copy()
        P = solid.results.stress[0].transpose(3, 2, 0, 1).copy()
        steps.append((field[0].values.copy(), force, F, P, solid.results.statevars.T.copy()))
        residuals.append(norms)
    u, forces, F, P, state = map(np.array, zip(*steps, strict=True))
    return Solution(u, forces, F, P, state, residuals)


def calculix_deck(mesh: Any, model: Any, moves: Floats) -> str:
    """Return a CalculiX deck of the steps, for the library of `homogenize export --to calculix`."""
    lines = part_cards(mesh, model, np.eye(3))
    for name, distance in {"X": mesh.x, "Y": mesh.y, "Z": mesh.z, "END": mesh.x - LENGTH}.items():
        nodes = np.flatnonzero(np.isclose(distance, 0))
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
    draw_part(part, faces, stress, "von Mises stress at the peak", location="bottom", shrink=0.8)
    part.plot(*faces[point[0]].mean(axis=0), "x", c="crimson")
    fields = model.fields(found.F[-1][point], found.state[-1][point])
    shown = {"von Mises stress": von_mises(cauchy(fields.F, fields.P))} | fields.internal
    name, values = shown.popitem()  # an internal variable, if the material has one
    draw_cell(cell, model, values, f"{name.replace('_', ' ')} in the cell at ×, unloaded")
    save(figure, picture)


@example_command(__doc__)
@click.option("--to", default=0.018, show_default=True, help="The bar's largest strain.")
def main(model_file: Path, picture: Path, to: float) -> None:
    """Load and unload the specimen, and write the picture, the load table and the deck."""
    model, mesh = homogenize.load(model_file), specimen()
    if not model.state_size:
        raise InputError(f"{model_file}: has no history. Take that of `--example plastic`.")
    table, deck = picture.with_suffix(".csv"), picture.with_suffix(".inp")
    check_picture(picture, model_file)
    check_output(table, model_file, kind=_TABLE)
    check_output(deck, model_file, kind=_DECK)
    moves = to * LENGTH * np.array([1, 2, 3, 4, 5, 6, 5, 4, 3, 2, 1.2]) / 6
    found = solve(mesh, model, moves)
    print_residuals(found.residuals)
    F, P, state = (x[:, *found.most_loaded] for x in (found.F, found.P, found.state))
    estimate = model.error_estimate(F, state)
    click.echo(f"Largest error estimate at the most loaded point: {estimate.max():.1%}")
    _draw(picture, model, mesh, moves, found)
    history = LoadTable.of_paths([F], [np.arange(1.0, len(F) + 1)])
    write_table(table, *history.beside(tensor_columns("P", P) | {"error_estimate": estimate}))
    write_text(deck, with_checksum(calculix_deck(mesh, model, moves), "** "))


if __name__ == "__main__":
    main()

"""Draw the picture of the README from a run of the example `quick`.

python tools/overview.py out/quick/model.h5 docs/figures/overview.png
"""

import sys

import numpy as np

import homogenize
from rve_contracts.frontend.drawing import draw_field, draw_phases, panels, save
from rve_fem import CellSolver
from rve_mechanics.section import typical_section
from rve_mechanics.stresses import cauchy, von_mises

TESTS = {"along the fibres": (0, 0, 1), "across them": (1, 0, 0)}


def main(model_file: str, picture: str) -> None:
    model = homogenize.load(model_file)
    composite, quadrature = model.stored.composite, model.quadrature
    section = typical_section(model.cell.mesh, composite.phase, quadrature.element_volumes)
    figure, ((cell, field, curves),) = panels(1, 3, 4.3, 3.4)

    draw_phases(cell, section, composite.phase, list(composite.materials))
    cell.set_title("In: a cell, and a law for each phase", fontsize=10)

    sheared = model.fields(np.array([[1, 0.3, 0], [0, 1, 0], [0, 0, 1]]))
    stress = quadrature.element_means(von_mises(cauchy(sheared.F, sheared.P)))
    draw_field(field, section, stress, "Out: von Mises stress in a shear of 0.3")

    solver = CellSolver(composite)
    for name, direction in TESTS.items():
        test = homogenize.curve(model.hyperelastic(), {"F11": 1.35}, direction)
        curves.plot(test.F[:, 0, 0], test.P[:, 0, 0], label=name)
        solved = solver.solve(test.in_cell_axes(test.F[4::4])).mean_stress
        (dots,) = curves.plot(test.F[4::4, 0, 0], solved @ direction @ direction, "ko", mfc="none")
    dots.set_label("finite elements")
    curves.set(xlabel="stretch", ylabel="nominal stress")
    curves.set_title("Out: the law of the composite", fontsize=10)
    curves.legend(frameon=False)
    save(figure, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])

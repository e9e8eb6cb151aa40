"""Small-strain elastic constants."""

from typing import Any

import numpy as np

from rve_contracts.protocols import MaterialModel
from rve_mechanics.tensors import VOIGT

ORDER = [f"{i + 1}{j + 1}" for i, j in VOIGT]


def elastic_constants(law: MaterialModel) -> dict[str, Any]:
    """The small-strain stiffness C = Ā(I), and the engineering constants of its inverse S.

    `stiffness` is 6×6, in the `order` 11, 22, 33, 12, 13, 23, for engineering shear strains.
    E1 = 1/S₁₁ and G12 = 1/S₄₄. nu12 = −S₂₁/S₁₁ is the contraction along X₂ per extension along X₁,
    under stress along X₁ alone. The other axes follow suit.

    >>> constants = elastic_constants(homogenize.load("model.h5").hyperelastic())
    >>> print(f"{constants['E3']:.2f} {constants['nu31']:.2f}")
    1.50 0.30
    """
    _, A = law.stress_and_tangent(np.eye(3))
    A = (A + A.transpose(1, 0, 2, 3)) / 2
    A = (A + A.transpose(0, 1, 3, 2)) / 2
    C = np.array([[A[(*row, *column)] for column in VOIGT] for row in VOIGT])
    C = (C + C.T) / 2
    S = np.linalg.inv(C)
    pairs = [(i, j) for i in range(3) for j in range(3) if i != j]
    return {
        "order": ORDER,
        "stiffness": C.tolist(),
        **{f"E{k + 1}": 1 / S[k, k] for k in range(3)},
        **{f"G{ORDER[k]}": 1 / S[k, k] for k in range(3, 6)},
        **{f"nu{i + 1}{j + 1}": -S[j, i] / S[i, i] for i, j in pairs},
    }


def as_text(constants: dict[str, Any]) -> str:
    lines = ["Stiffness, for engineering shear strains:", "  " + "".join(f"{n:>14}" for n in ORDER)]
    for name, row in zip(ORDER, constants["stiffness"], strict=True):
        lines.append(name + "".join(f"{value:14.6g}" for value in row))
    for title, prefix in (
        ("Young's moduli", "E"),
        ("Shear moduli", "G"),
        ("Poisson's ratios", "nu"),
    ):
        values = (
            f"{key} = {value:.6g}" for key, value in constants.items() if key.startswith(prefix)
        )
        lines += ["", f"{title}:", "  " + "  ".join(values)]
    for warning in constants.get("warnings", ()):
        lines += ["", f"Warning: {warning}"]
    return "\n".join(lines)

"""Small-strain elastic constants."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.protocols import MaterialModel
from rve_mechanics.tensors import VOIGT

ORDER = [f"{i + 1}{j + 1}" for i, j in VOIGT]
MODULI = ("E1", "E2", "E3", "G12", "G13", "G23")
_MANDEL = np.sqrt([1, 1, 1, 2, 2, 2])


def elastic_constants(
    law: MaterialModel, frequencies: Sequence[float] | None = None
) -> dict[str, Any]:
    """The small-strain stiffness C = Ā(I), and the engineering constants of its inverse S.

    `stiffness` is 6×6, in the `order` 11, 22, 33, 12, 13, 23, for engineering shear strains.
    E1 = 1/S₁₁ and G12 = 1/S₄₄. nu12 = −S₂₁/S₁₁ is the contraction along X₂ per extension along X₁,
    under stress along X₁ alone. The other axes follow suit.

    With history they are those of a sudden strain of the virgin material. A viscous model adds the
    same when `relaxed`, and the `storage` and `loss` moduli E* = 1/S*₁₁ and so on, at each
    `frequency` in cycles per unit of time. By default the `frequencies` span its relaxation.

    >>> constants = elastic_constants(homogenize.load("model.h5").hyperelastic())
    >>> print(f"{constants['E3']:.2f} {constants['nu31']:.2f}")
    1.50 0.30
    """
    if getattr(law, "state_size", 0):
        return _with_history(law, frequencies)
    if (stiffness := getattr(law, "stiffness", None)) is not None:  # a member of a family
        return _of_stiffness(stiffness / np.outer(_MANDEL, _MANDEL))
    _, A = law.stress_and_tangent(np.eye(3))
    A = (A + A.transpose(1, 0, 2, 3)) / 2
    A = (A + A.transpose(0, 1, 3, 2)) / 2
    C = np.array([[A[(*row, *column)] for column in VOIGT] for row in VOIGT])
    return _of_stiffness((C + C.T) / 2)


def _of_stiffness(C: Any) -> dict[str, Any]:
    S = np.linalg.inv(C)
    pairs = [(i, j) for i in range(3) for j in range(3) if i != j]
    return {
        "order": ORDER,
        "stiffness": C.tolist(),
        **{f"E{k + 1}": 1 / S[k, k] for k in range(3)},
        **{f"G{ORDER[k]}": 1 / S[k, k] for k in range(3, 6)},
        **{f"nu{i + 1}{j + 1}": -S[j, i] / S[i, i] for i, j in pairs},
    }


def _with_history(model: Any, frequencies: Sequence[float] | None) -> dict[str, Any]:
    def over(dt: complex) -> dict[str, Any]:
        C = model.reduced.linear_response(dt)[0] / np.outer(_MANDEL, _MANDEL)
        return _of_stiffness((C + C.T) / 2)

    if not (times := model.times):
        return over(0.0)
    if frequencies is None:
        low, high = np.log10([0.01 / max(times), 100 / min(times)]) - np.log10(2 * np.pi)
        frequencies = (10 ** (np.arange(np.floor(3 * low), 3 * high + 1) / 3)).tolist()
    if not all(0 < f < np.inf for f in frequencies):
        raise InputError("each frequency must be positive and finite.")
    moduli = [over(1 / (2j * np.pi * f)) for f in frequencies]
    return over(0.0) | {
        "relaxed": over(1e9 * max(times)),
        "frequency": list(frequencies),
        "angular_frequency": [2 * np.pi * f for f in frequencies],
        "storage": {name: [found[name].real for found in moduli] for name in MODULI},
        "loss": {name: [found[name].imag for found in moduli] for name in MODULI},
    }


def _dynamic_text(constants: dict[str, Any]) -> list[str]:
    relaxed = "  ".join(f"{name} = {constants['relaxed'][name]:.6g}" for name in MODULI)
    lines = ["", "Those are for a sudden strain. After full relaxation:", f"  {relaxed}"]
    for part in ("storage", "loss"):
        lines += ["", f"{part.title()} moduli, by the frequency in cycles per unit of time:"]
        lines.append("".join(f"{name:>12}" for name in ("frequency", *MODULI)))
        rows = zip(constants["frequency"], *constants[part].values(), strict=True)
        lines += ["".join(f"{value:12.5g}" for value in row) for row in rows]
    return lines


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
    if "storage" in constants:
        lines += _dynamic_text(constants)
    for warning in constants.get("warnings", ()):
        lines += ["", f"Warning: {warning}"]
    return "\n".join(lines)

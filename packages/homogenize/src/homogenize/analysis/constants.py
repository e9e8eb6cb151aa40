"""Small-strain elastic constants."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import permutations
from typing import Any

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.protocols import MaterialModel, MinimalModel, completed
from rve_mechanics.tensors import MANDEL_WEIGHTS, VOIGT

ORDER = [f"{i + 1}{j + 1}" for i, j in VOIGT]
MODULI = ("E1", "E2", "E3", "G12", "G13", "G23")
_TITLES = {"E": "Young's moduli", "G": "Shear moduli", "nu": "Poisson's ratios"}


def _of_step(law: MaterialModel, dt: complex) -> dict[str, Any]:
    """Return the stiffness and the engineering constants of a first small step that takes `dt`."""
    C = law.small_strain_stiffness(dt) / np.outer(MANDEL_WEIGHTS, MANDEL_WEIGHTS)
    C = (C + C.T) / 2
    S = np.linalg.inv(C)
    return {
        "order": ORDER,
        "stiffness": C.tolist(),
        **{f"E{k + 1}": 1 / S[k, k] for k in range(3)},
        **{f"G{ORDER[k]}": 1 / S[k, k] for k in range(3, 6)},
        **{f"nu{i + 1}{j + 1}": -S[j, i] / S[i, i] for i, j in permutations(range(3), 2)},
    }


def _dynamic_moduli(law: MaterialModel, frequencies: Sequence[float]) -> dict[str, Any]:
    """Return the storage and loss moduli. Raises InputError if the model does not give them."""
    if not all(0 < f < np.inf for f in frequencies):
        raise InputError("each frequency must be positive and finite.")
    moduli = [_of_step(law, 1 / (2j * np.pi * f)) for f in frequencies]
    return {
        "frequency": list(frequencies),
        "angular_frequency": [2 * np.pi * f for f in frequencies],
        "storage": {name: [found[name].real for found in moduli] for name in MODULI},
        "loss": {name: [found[name].imag for found in moduli] for name in MODULI},
    }


def elastic_constants(
    law: MinimalModel, frequencies: Sequence[float] | None = None
) -> dict[str, Any]:
    """Return the small-strain stiffness C = Ā(I), and the engineering constants of its inverse S.

    `stiffness` is 6×6, in the `order` 11, 22, 33, 12, 13, 23, for engineering shear strains.
    E1 = 1/S₁₁ and G12 = 1/S₄₄. nu12 = −S₂₁/S₁₁ is the contraction along X₂ per extension along X₁,
    under stress along X₁ alone. The constants of the other axes are defined alike.

    For a model with history the constants describe a sudden strain of the virgin material. A
    viscous model adds the constants after full relaxation under the key `relaxed`. It also adds the
    `storage` and `loss` moduli, E* = 1/S*₁₁ and so on, at each `frequency`. A model of your own
    gets those only if its `small_strain_stiffness` takes a complex time step.

    Args:
        law: any model of one material.
        frequencies: in cycles per unit of time. By default they span the model's relaxation.

    >>> constants = elastic_constants(homogenize.load("model.h5").hyperelastic())
    >>> print(f"{constants['E3']:.2f} {constants['nu31']:.2f}")
    1.50 0.30
    """
    model = completed(law)
    constants = _of_step(model, 0.0)
    if not (times := model.times):
        return constants
    constants["relaxed"] = _of_step(model, 1e9 * max(times))
    if frequencies is not None:
        return constants | _dynamic_moduli(model, frequencies)
    low, high = np.log10([0.01 / max(times), 100 / min(times)]) - np.log10(2 * np.pi)
    exponents = np.arange(np.floor(3 * low), 3 * high + 1) / 3
    with suppress(InputError):
        constants |= _dynamic_moduli(model, (10**exponents).tolist())
    return constants


def _named_values(constants: dict[str, Any], names: Sequence[str]) -> str:
    return "".join(f"  {name} = {constants[name]:.6g}" for name in names)


def as_text(constants: dict[str, Any]) -> str:
    """Return the result of `elastic_constants` as the table that `homogenize constants` prints."""
    lines = ["Stiffness, for engineering shear strains:", "  " + "".join(f"{n:>14}" for n in ORDER)]
    for name, row in zip(ORDER, constants["stiffness"], strict=True):
        lines.append(name + "".join(f"{value:14.6g}" for value in row))
    for prefix, title in _TITLES.items():
        names = [name for name in constants if name.startswith(prefix)]
        lines += ["", f"{title}:", _named_values(constants, names)]
    if relaxed := constants.get("relaxed"):
        title = "Those are for a sudden strain. After full relaxation:"
        lines += ["", title, _named_values(relaxed, MODULI)]
    for part in filter(constants.get, ("storage", "loss")):
        lines += ["", f"{part.title()} moduli, by the frequency in cycles per unit of time:"]
        lines.append("".join(f"{name:>12}" for name in ("frequency", *MODULI)))
        rows = zip(constants["frequency"], *constants[part].values(), strict=True)
        lines += ["".join(f"{value:12.5g}" for value in row) for row in rows]
    for warning in constants.get("warnings", ()):
        lines += ["", f"Warning: {warning}"]
    return "\n".join(lines)

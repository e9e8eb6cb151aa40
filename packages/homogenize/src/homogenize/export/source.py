"""What the exports of all languages share: the numbers of the law, and templates."""

from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_mechanics.reduced.polynomial import monomials

if TYPE_CHECKING:
    from homogenize.models.modal import Model


def law_tables(model: "Model") -> tuple[dict[str, int], dict[str, Any]]:
    """The sizes and the arrays of the energy's Hessian and of the trained range."""
    law = model.hyperelastic()
    terms, region = monomials(law.table.degree), law.region
    planes = np.vstack([np.zeros(6), region.planes])  # C has no empty arrays
    sizes = {"terms": len(terms.parent), "facets": len(region.principal), "cuts": len(planes)}
    return sizes, {
        "hessian": law.table.coefficients,
        "parent": terms.parent,
        "factor": terms.factor,
        "degree": terms.powers.sum(axis=1),
        "principal": region.principal,
        "planes": planes,
    }


def fill(name: str, **values: Any) -> str:
    """A template with its placeholders filled. Only numbers of the model enter it, and no text."""
    return Template((Path(__file__).with_name("templates") / name).read_text("ascii")).substitute(
        values
    )

"""The hyperelastic law in C or Fortran, printed from the definition that Python evaluates."""

from typing import Any

from equino_export.source import stack_bytes, template_values
from homogenize import Model
from rve_mechanics.tracing.languages import Language
from rve_mechanics.tracing.monomial_table import memory_size
from rve_mechanics.tracing.program_source import program_source
from rve_mechanics.tracing.translation import Scalar, Translation, View
from rve_reduced.law.chain_rule import LARGEST


def elastic_law(model: Model, language: Language) -> dict[str, Any]:
    """Return the values for the templates of an elastic model."""
    law = model.hyperelastic().table
    tables = {name: rows.reshape(len(rows), -1) for name, rows in law.tables.items() if len(rows)}
    translation = Translation(language, tables)
    results = [View(name) for name in ("W", "P", "reach", "A")]
    arguments = [View("F"), Scalar("stride", "int"), *results, Scalar("complete", "bool")]
    translation.translate("law", program_source(law.program, law.tables), arguments)
    return template_values(translation) | {
        "largest": language.literal(LARGEST),
        "stack": stack_bytes(memory_size(law.tables) + law.program.registers),
    }

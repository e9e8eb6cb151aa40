"""The names of the built-in kinds of model, as files, exporters and scorers use them."""

MODAL = "modal"
"""An elastic model, whose nets give the coefficients of modes. A file that names no kind is one."""

HISTORY = "history"
"""A reduced cell, which carries internal variables and is solved at each step."""

FAMILY_OF = {MODAL: "modal-family", HISTORY: "history-family"}
"""The kinds of the models for ranges of constants, by the kind of their members."""

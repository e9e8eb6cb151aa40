"""The kinds of model, as files and exporters name them."""

MODAL = "modal"
"""The kind of model whose nets give the coefficients of modes. A file that names none has it."""

HISTORY = "history"
"""That of a reduced cell, which carries internal variables and is solved at each step."""

FAMILY_OF = {MODAL: "modal-family", HISTORY: "history-family"}
"""Those of models for ranges of constants, by the kind of their members."""

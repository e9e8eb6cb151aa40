"""The kinds of model, as files and exporters name them."""

MODAL = "modal"
"""The kind of model whose nets give the coefficients of modes. A file that names none has it."""

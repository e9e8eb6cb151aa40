"""Continuum mechanics on arrays: tensors, elements, laws and reduced models.

Nothing here reads a file or knows a study. Batch axes come first, as in `F[..., i, J]`.
"""

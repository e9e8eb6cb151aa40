"""Continuum mechanics on arrays: tensors, finite elements, material laws and their tracer.

Nothing here reads a file or knows a study. Batch axes come first, as in `F[..., i, J]`.
"""

"""Train the members of an elastic family when they are used.

A family's file holds modes but no nets. A member answers a few states by minimizing its loss there.
Its hyperelastic law and its nets are fitted only when they are asked for.
"""

"""From solved paths to a basis file: snapshots, their POD, and the choice of points."""

from rve_contracts.lazy import exports

__getattr__ = exports(  # the released names of this module
    __name__,
    {"Modes": "pod", "PAPER_TOLERANCE": "pod", "mixture": "pod", "write_basis": ".stages"},
)

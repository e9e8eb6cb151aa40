"""The public names of romkit, which the package imports from here on first use."""

# ruff: noqa: F401
from romkit._cubature import Cubature, cubature
from romkit._decomposition import Basis, Spectrum, pod, spectrum
from romkit._incremental import IncrementalPOD, incremental_pod
from romkit._interpolant import Interpolant
from romkit._pivots import Pivots, pivoted_qr
from romkit._randomized import randomized_pod
from romkit._selection import deim, oversample, qdeim
from romkit._truncation import RankWarning

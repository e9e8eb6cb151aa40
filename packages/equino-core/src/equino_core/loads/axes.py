"""The loads of the usual tests: tension, compression and shear along the axes of the cell.

In a regular packing these are often the hardest loads, and random paths hardly come near them.
"""

from equino_core.loads.own_states import sampler_for
from equino_core.loads.ranges import enclosing_thin
from rve_contracts.study import Loading
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import Floats
from rve_reduced.rays import paths_along, rays_of_tests, to_the_rim


def paths_along_axes(loading: Loading, moduli: CellModuli, steps: int) -> Floats:
    """Return the paths (30, steps, 3, 3) of those tests, out to the boundary of the range."""
    sampler, directed = sampler_for(loading), loading.own_states is not None
    region = enclosing_thin(sampler.covering_unsupervised(500)[:, -1], directed, sampler.axial)
    return paths_along(to_the_rim(region, rays_of_tests(moduli.stiffness)), steps)

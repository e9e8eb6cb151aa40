"""The yardstick for the solver: what a competent user writes with FElupe and PARDISO.

FElupe assembles, PARDISO factorizes on all cores at every iteration of plain Newton, each state
starts from the one before, and one more factorization with nine right-hand sides gives Ā.

    python -m benchmarks.baseline STUDY.toml cell.h5 loads.csv result.npz
"""

import os
import sys
from pathlib import Path
from typing import Any

import felupe
import numpy as np
from scipy import sparse

from rve_contracts.cell import read_cell
from rve_contracts.composite import Composite, compose
from rve_contracts.moduli import Moduli
from rve_contracts.study import read_study
from rve_contracts.tables import read_loads, rows_of_paths
from rve_mechanics.tensors import Floats

os.environ.setdefault("PYPARDISO_MKL_RT", str(next(Path(sys.prefix, "lib").glob("libmkl_rt.*"))))


class Baseline:
    def __init__(self, composite: Composite) -> None:
        import pypardiso

        mesh = composite.cell.mesh
        region = felupe.RegionQuadraticTetra(felupe.Mesh(mesh.nodes, mesh.elements, "tetra10"))
        self.field = felupe.FieldContainer([felupe.Field(region, dim=3)])
        self.dV, self.volume = region.dV, composite.cell.volume
        self.T = sparse.kron(composite.cell.ties[:, 1:], sparse.eye(3), format="csr")
        moduli = [Moduli(**m.constants).shear_and_bulk() for m in composite.materials.values()]
        self.mu, bulk = np.array(moduli)[composite.phase].T
        self.lame = bulk - 2 * self.mu / 3
        self.solver = pypardiso.PyPardisoSolver(mtype=2)  # Cholesky

    def _law(self, F: Floats, tangent: bool) -> Floats:
        """Ciarlet's neo-Hookean stress or tangent, in FElupe's layout."""
        math = felupe.math
        J, G = math.det(F), math.transpose(math.inv(F))
        pressure = self.lame / 2 * (J**2 - 1) - self.mu
        if not tangent:
            return self.mu * F + pressure * G
        unit = math.identity(F)
        return (
            self.mu * math.cdya_ik(unit, unit)
            - pressure * math.cdya_il(G, G)
            + self.lame * J**2 * math.dya(G, G)
        )

    def _force(self, P: Floats) -> Floats:
        form = felupe.IntegralForm([P], self.field, self.dV)
        return self.T.T @ form.assemble().toarray().ravel()

    def _stiffness(self, A: Floats) -> Any:
        form = felupe.IntegralForm([A], self.field, self.dV, u=self.field)
        return sparse.csr_matrix(sparse.triu(self.T.T @ form.assemble() @ self.T))

    def state(self, load: Floats, x: Floats) -> tuple[Floats, Floats]:
        """P̄ and Ā. The unknowns x are the start, and are updated in place."""
        first = 0.0
        for _ in range(25):
            self.field[0].values[:] = (self.T @ x).reshape(-1, 3)
            F = self.field[0].grad() + load[:, :, None, None]
            P = self._law(F, tangent=False)
            r, A = self._force(P), self._law(F, tangent=True)
            K = self._stiffness(A)
            first = first or float(np.linalg.norm(r))
            if np.linalg.norm(r) <= 1e-8 * first:
                break
            x -= self.solver.solve(K, r)
        else:
            raise RuntimeError("the baseline did not converge")
        B = np.column_stack([self._force(A[:, :, k, L]) for k in range(3) for L in range(3)])
        relaxed = (B.T @ self.solver.solve(K, B)).reshape(3, 3, 3, 3)
        mean_A = np.tensordot(A, self.dV)
        return np.tensordot(P, self.dV) / self.volume, (mean_A - relaxed) / self.volume


def main(study: str, cell: str, loads: str, output: str) -> None:
    baseline, table = Baseline(compose(read_study(study), read_cell(cell))), read_loads(loads)
    stress, tangent = np.empty((len(table.F), 3, 3)), np.empty((len(table.F), 3, 3, 3, 3))
    for rows in rows_of_paths(table.path):
        x = np.zeros(baseline.T.shape[1])
        for row in rows:
            stress[row], tangent[row] = baseline.state(table.F[row], x)
    np.savez(output, mean_stress=stress, mean_tangent=tangent)


if __name__ == "__main__":
    main(*sys.argv[1:])

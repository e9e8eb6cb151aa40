"""A closed-form energy that is sound at any strain."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import MANDEL, VOIGT, Floats, to_mandel

_ROW, _COLUMN = np.transpose(VOIGT[3:])


@dataclass(frozen=True, eq=False)
class FarEnergy:
    """V(e) = Σ c Σₐ φ(α eₐ + β tr e) + Σ c φ(n·e), with φ(x) = exp x − 1 − x and e = log U.

    The first sum has a term of Ogden's kind, in the eigenvalues eₐ, for each row (c, α, β) of
    `isotropic`: α = 2 and β = 0 give the neo-Hookean I₁ − 3 − 2 ln J, and α = 0 gives a function of
    J. The second has a term for each row (c, n) of `directed` (k, 7), and holds the anisotropy.
    """

    isotropic: Floats
    directed: Floats

    def stress(self, strain: Floats) -> Floats:
        """∂V/∂e alone: (n, 6) -> (n, 6)."""
        logs, axes = np.linalg.eigh(np.tensordot(strain, MANDEL, axes=1))
        T = np.zeros_like(logs)
        for c, alpha, beta in self.isotropic:
            rates = alpha * np.eye(3) + beta
            T += c * np.expm1(logs @ rates) @ rates
        c, normals = self.directed[:, 0], self.directed[:, 1:]
        return to_mandel(axes * T[:, None] @ axes.mT) + c * np.expm1(strain @ normals.T) @ normals

    def derivatives(self, strain: Floats) -> tuple[Floats, Floats, Floats]:
        """V (n,), its gradient (n, 6) and its Hessian (n, 6, 6), at the strains (n, 6)."""
        logs, axes = np.linalg.eigh(np.tensordot(strain, MANDEL, axes=1))
        V, T, H = np.zeros(len(logs)), np.zeros((len(logs), 6)), np.zeros((len(logs), 6, 6))
        shears = np.arange(3, 6)
        for c, alpha, beta in self.isotropic:
            rates = alpha * np.eye(3) + beta
            x = logs @ rates
            excess = np.expm1(x)
            V += c * (excess - x).sum(axis=1)
            T[:, :3] += c * excess @ rates
            H[:, :3, :3] += c * rates * (1 + excess[:, None]) @ rates
            # (Tₐ − Tᵦ) / (eₐ − eᵦ), in a form that holds where stretches repeat
            half_gap = np.abs(x[:, _ROW] - x[:, _COLUMN]) / 2 + 1e-100
            middle = np.exp((x[:, _ROW] + x[:, _COLUMN]) / 2)
            H[:, shears, shears] += c * alpha**2 * middle * np.sinh(half_gap) / half_gap
        turn = (axes.mT[:, None] @ MANDEL @ axes[:, None]).reshape(-1, 6, 9) @ MANDEL.reshape(
            6, 9
        ).T
        c, normals = self.directed[:, 0], self.directed[:, 1:]
        x = strain @ normals.T
        excess = np.expm1(x)
        return (
            V + (excess - x) @ c,
            (turn @ T[..., None])[..., 0] + (c * excess) @ normals,
            turn @ H @ turn.mT + normals.T * (c * (1 + excess))[:, None] @ normals,
        )

"""The physics-informed loss of an elastic cell, and the methods that minimize it.

Under a mean stretch U, the model writes the deformation gradient as F = U + ∇Φᵤ a and the stress as
P = Φ_P b. The r modes Φᵤ are periodic and the p modes Φ_P are in equilibrium, so only the material
law remains to be satisfied. The loss is the squared residual of that law at q integration points
with the weights w:

    L(a, b) = ‖w (∂Ψ/∂F(U + ∇Φᵤ a) − Φ_P b)‖².

No solved state enters the loss. Start reading at `problem.ReducedProblem`.
"""

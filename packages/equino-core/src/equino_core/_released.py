"""Where the released modules of this package are now."""

from rve_contracts.moved import keep_released

keep_released(
    "equino_core",
    {
        "compiled": ["rve_mechanics.laws.compiled"],
        "default_recipe": [".recipes.polynomial.training"],
        "fingerprints": [".stages", ".inputs"],
        "marching": ["rve_mechanics.reduced.loss.gauss_newton"],
        "optimizers": [".recipes.paper.optimizers", ".recipes.paper.keys"],
        "perceptrons": [".recipes.paper.perceptrons"],
        "physics": [".loss.residual"],
        "points": [".bases.points"],
        "polynomials": ["rve_mechanics.reduced.fits.polynomials"],
        "problem": [".recipes.problem"],
        "ranges": [".loads.ranges"],
        "sampling": [".loads.sampling", ".loads.own_states", ".recipes.polynomial.keys", ".stages"],
        "selectors": [".bases.selectors"],
        "sizes": [".stages", ".recipes.polynomial.keys"],
        "snapshots": [".bases.snapshots"],
        "steering": [".stages", ".adaptive.rounds", ".adaptive.interim"],
        "streaming": [".bases.streaming"],
        "training": [".stages"],
    },
    renamed={
        "points.Cloud": "CandidatePoints",
        "physics.Physics": "Residual",
        "physics.mismatches": "relative_residuals",
        "marching.Marcher": "GaussNewton",
        "steering.Draft": "InterimModel",
    },
)

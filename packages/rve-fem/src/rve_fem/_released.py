"""Where the released modules of this package are now."""

from rve_contracts.moved import keep_released

keep_released(
    "rve_fem",
    {
        "backends": [".assembly.backends"],
        "batch": [".running.batch"],
        "cluster": [".running.cluster"],
        "coarsening": [".linear.coarsening"],
        "factors": [".linear.factors"],
        "fenicsx": [".assembly.fenicsx"],
        "jobs": [".running.jobs"],
        "multigrid": [".linear.multigrid"],
        "newton": [".nonlinear.newton", ".nonlinear.linearization", ".nonlinear.failures"],
        "pardiso": [".linear.pardiso"],
        "paths": [".nonlinear.paths"],
        "portable": [".assembly.portable"],
        "sweeps": [".linear.sweeps"],
        "system": [".assembly.system"],
        "workers": [".running.workers"],
    },
)

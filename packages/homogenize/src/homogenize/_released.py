"""Where the released modules of this package are now."""

from rve_contracts.moved import keep_released

keep_released(
    "homogenize",
    {
        "acoustic": [".analysis.acoustic"],
        "answers": [".output.answers"],
        "constants": [".analysis.constants"],
        "curves": [".analysis.curves"],
        "kernels": [".models.kernels"],
        "local": [".models.fields"],
        "model": [".models.modal", ".models.loading"],
        "paraview": [".output.paraview"],
        "response": [".models.response"],
    },
)

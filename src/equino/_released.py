"""Where the released modules of this package are now."""

from rve_contracts.moved import keep_released

keep_released(
    "equino",
    {
        "assessment": [".metrics.assessment"],
        "figures": [".report.figures"],
        "pages": [".report.pages"],
        "scoring": [".metrics.scoring"],
        "timing": ["rve_contracts.frontend.timing"],
    },
)

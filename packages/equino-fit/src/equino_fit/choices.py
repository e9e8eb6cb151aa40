"""The values that flags of `homogenize fit` take. Nothing is imported, to keep --help fast."""

STRAINS = {
    "stretch": ("stretch", 1.0),
    "strain": ("nominal", 1.0),
    "percent": ("nominal", 1e-2),
    "microstrain": ("nominal", 1e-6),
    "true": ("true", 1.0),
    "true-percent": ("true", 1e-2),
}
"""The values of `--strain`, each with its form and its scale."""

MOST_BRANCHES = 6
"""The largest value of `--branches`."""

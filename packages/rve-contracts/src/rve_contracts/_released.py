"""Where the released modules of this package are now."""

from rve_contracts.moved import keep_released

keep_released(
    "rve_contracts",
    {
        "branches": [
            "rve_mechanics.reduced.polynomial",
            "rve_mechanics.reduced.nets",
            ".files.model",
        ],
        "commands": [".frontend.commands"],
        "derivation": ["rve_mechanics.laws.derivation"],
        "drawing": [".frontend.drawing"],
        "elements": ["rve_mechanics.elements"],
        "estimate": ["rve_mechanics.reduced.estimate"],
        "hdf5": [".files.hdf5"],
        "outputs": [".files.outputs"],
        "progress": [".frontend.progress"],
        "quadrature": ["rve_mechanics.quadrature"],
        "reduced": [".files.model", "rve_mechanics.reduced.sample"],
        "region": ["rve_mechanics.reduced.region"],
        "section": ["rve_mechanics.section"],
        "tensors": ["rve_mechanics.tensors", ".states"],
        "text": [".files.text"],
    },
)

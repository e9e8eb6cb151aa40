"""Where the released modules of this package are now."""

from rve_contracts.moved import keep_released

keep_released(
    "rve_mesh",
    {
        "abaqus": [".readers.abaqus"],
        "inclusions": [".generators.inclusions"],
        "interpolation": [".periodic.interpolation"],
        "packing": [".generators.packing"],
        "periodicity": [".periodic.ties", ".periodic.faces", ".periodic.connectivity"],
        "reading": [".readers.meshes"],
        "slab": [".generators.slab"],
        "tagging": [".readers.tagging"],
    },
)

"""The keywords of Abaqus that are obeyed, and those that are known to leave the mesh as it is.

Any other is refused. Names are kept as Abaqus compares them: in capitals, without blanks.
"""

from collections.abc import Collection


def squeezed(name: str) -> str:
    """Return a name in capitals and without blanks."""
    return "".join(name.upper().split())


def _names(text: str) -> frozenset[str]:
    return frozenset(map(squeezed, text.split(",")))


PARAMETERS = {
    "NODE": _names("input, nset, system"),
    "ELEMENT": _names("type, elset, input"),
    "ELSET": _names("elset, generate, instance, internal, unsorted"),
    "SYSTEM": _names(""),
    "INCLUDE": _names("input"),
    "PART": _names("name"),
    "INSTANCE": _names("name, part"),
    "ASSEMBLY": _names("name"),
    "SOLIDSECTION": _names(
        "elset, material, orientation, controls, ref node, order, stack direction"
    ),
}
"""The keywords that make the mesh, with the parameters that are understood."""

ENDS = _names("end part, end instance, end assembly")
THIN_SECTIONS = _names(
    "shell section, shell general section, membrane section, beam section, beam general section"
)
CONSTRAINTS = _names("equation, tie, mpc, coupling, kinematic coupling, distributing coupling")
"""Whether a constraint is obeyed, ignored or refused depends on the nodes that it acts on."""
CONTACTS = _names("contact, contact pair")
"""Abaqus/Explicit defines contact in its steps, where it is ignored unless nodes coincide."""
ALL_PARAMETERS = PARAMETERS | {
    "NSET": _names("nset, elset, generate, instance, internal, unsorted"),
    "SURFACE": _names("name, type, combine, crop"),
    "ORIENTATION": _names("name, system, definition"),
    **dict.fromkeys(CONSTRAINTS, _names("input, ref node, surface")),
}
"""The parameters that may be abbreviated. The keywords that are added here may have others too."""

_BOOKKEEPING = """heading, preprint, parameter, nset, surface, surface section, transform, normal,
    step, end step, restart, physical constants, amplitude, time points, filter, section controls,
    orientation, distribution, distribution table, parameter table, parameter table type,
    table collection, property table, property table type, unit system, constraint controls,
    surface interaction, surface behavior, friction, hourglass stiffness,
    transverse shear stiffness, integrated output section, monitor"""
_LOADING = """boundary, initial conditions, kinematic, distributing, mass, rotary inertia, spring,
    dashpot, connector section, connector behavior, connector elasticity, connector damping,
    heatcap, nonstructural mass, cload, dload, dsload, temperature, field, static, dynamic, visco,
    controls, output, node output, element output, energy output, contact output, node print,
    el print, node file, el file, print"""
_MATERIALS = """material, elastic, hyperelastic, hyperfoam, anisotropic hyperelastic, hypoelastic,
    viscoelastic, mullins effect, hysteresis, plastic, cyclic hardening, rate dependent, potential,
    creep, viscous, trs, density, expansion, conductivity, specific heat, latent heat, damping,
    inelastic heat fraction, electrical conductivity, dielectric, piezoelectric, diffusivity,
    solubility, permeability, swelling, depvar, user material, user defined field,
    user output variables, uniaxial test data, biaxial test data, planar test data,
    volumetric test data, shear test data, combined test data, simple shear test data,
    damage initiation, damage evolution, damage stabilization, fail stress, fail strain,
    drucker prager, drucker prager hardening, mohr coulomb, mohr coulomb hardening,
    concrete damaged plasticity, concrete compression hardening, concrete tension stiffening,
    concrete compression damage, concrete tension damage, crushable foam,
    crushable foam hardening, porous metal plasticity, porous elastic, deformation plasticity,
    brittle cracking, brittle shear, brittle failure, shear failure, low density foam, eos"""
ALLOWED = _names(f"{_BOOKKEEPING},{_LOADING},{_MATERIALS}") | ENDS | THIN_SECTIONS | CONSTRAINTS
"""The keywords that do not make the mesh, and are not refused as such. Laws and loads are ignored,
because the study gives those, and periodicity is imposed anew."""
READ_IN_STEPS = {"MODELCHANGE", *CONSTRAINTS, *CONTACTS}  # the others are loads and output
WITH_INPUT = {*PARAMETERS, *CONSTRAINTS}  # their data may be in the file that INPUT names

_REFUSED = _names(
    "ngen, nfill, ncopy, nmap, elgen, elcopy, imperfection, import, adjust, model change, contact, "
    "contact pair, embedded element, rigid body, rebar, cohesive section, cohesive behavior, "
    "symmetric model generation"
)
"""Some refused keywords. They are listed so that no abbreviation of theirs counts as allowed."""

KNOWN = {*PARAMETERS, *ALLOWED, *_REFUSED}


def completed(word: str, names: Collection[str]) -> str:
    """Return the full name that a `word` abbreviates, or the word if there is no such name.

    Of several `names` that fit, the shortest is taken if the others begin with it. So NOD stands
    for NODE, and not for NODE OUTPUT.
    """
    fitting = sorted(name for name in names if name.startswith(word))
    return fitting[0] if word and fitting and fitting[-1].startswith(fitting[0]) else word

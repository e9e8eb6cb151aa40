"""How each command recognizes its own earlier output, which is all that it may replace."""

from rve_contracts.files.kinds import matching, unedited

_F, _P = (
    b",".join(b"%b%d%d" % (x, i, j) for i in (1, 2, 3) for j in (1, 2, 3)) for x in (b"F", b"P")
)
_CURVE = rb"(stretch|shear),nominal_stress,cauchy_stress,%b,%b,reach[\w,]*\r?\n" % (_F, _P)
_HEADINGS = rb'([^"\n]|"[^"]{,1000}"){,100000}?'
_ADDED = rb",%b,(A1111,[A\d,]+)?(error_estimate,)?reach\r?\n" % _P

CURVE_TABLE = matching("a table from `homogenize curve`", _CURVE)
EVAL_TABLE = matching("a table from `homogenize eval`", b"(?!%b)" % _CURVE + _HEADINGS + _ADDED)
CONSTANTS = matching(
    "from `homogenize constants`",
    rb'Stiffness, for engineering shear strains:|\{\s+"order": \[[^]]*\],\s+"stiffness": \[',
)
FIELDS = matching(
    "a file of fields from `homogenize fields`",
    rb'<\?xml version="1.0"\?>\s<VTKFile [^>]*>\s(<!--This file was created by meshio|<ImageData)'
    rb'.*?Name="fluctuation".*?Name="von_mises_peak"',
)
SERIES = matching(
    "a series from `homogenize fields`",
    rb'<\?xml[^>]*>\s+<VTKFile type="Collection" version="0.1"><Collection>'
    rb'(<DataSet timestep="\d+" file="[^"]*_\d{4,}\.vt[ui]" />)+</Collection></VTKFile>\Z',
)
FITTED_STUDY = unedited(matching("from a fit", b"# Written by homogenize fit"))
FIT_RESULT = matching("from a fit", rb'\{\s+"constants": \{.{,100000}"intervals": .*"on_bound": ')
CURVE_PLOT, FIT_PLOT = "plot of a simulated test", "plot of a fit"

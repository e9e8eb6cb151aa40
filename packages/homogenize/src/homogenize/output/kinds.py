"""How each command recognizes its own earlier output, which is all that it may replace."""

from rve_contracts.files.kinds import matching

_F = b"F11,F12,F13,F21,F22,F23,F31,F32,F33"
_P = _F.replace(b"F", b"P")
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
CURVE_PLOT = "plot of a simulated test"

"""Pictures. The package that draws brings Matplotlib; nothing here needs a display."""

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rve_contracts.errors import InputError
from rve_contracts.files.outputs import StrPath, check_output, replacing
from rve_mechanics.section import Section
from rve_mechanics.tensors import Floats, Integers

SUBSCRIPTS = str.maketrans("123", "₁₂₃")
_FORMATS = ("png", "svg", "pdf")


def panels(rows: int, columns: int, width: float = 3.6, height: float = 3.2) -> tuple[Figure, Any]:
    """A figure and its axes (rows, columns)."""
    figure = Figure(figsize=(width * columns, height * rows), dpi=110, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def plain(text: str) -> str:
    """A user's text, kept from being read as a formula."""
    return text.replace("$", r"\$")


def _show(axes: Any, section: Section, collection: PolyCollection) -> None:
    axes.add_collection(collection)
    axes.margins(0)
    axes.autoscale_view()
    axes.set_aspect("equal")
    x, y = (f"X{axis + 1}".translate(SUBSCRIPTS) for axis in section.axes)
    axes.set(xlabel=x, ylabel=y)


def draw_phases(axes: Any, section: Section, labels: Integers, names: Sequence[str]) -> None:
    """Colour each element by its label (e,), and name the labels."""
    colours = np.array([(0.85, 0.87, 0.9, 1), *colormaps["tab10"](np.arange(len(names)) % 10)])
    faces = colours[labels[section.elements]]
    width = min(0.4, 12 / np.sqrt(len(faces) + 1))
    _show(axes, section, PolyCollection(list(section.polygons), fc=faces, ec="0.35", lw=width))
    patches = [Patch(fc=colour, ec="0.35") for colour in colours[: min(len(names), 12)]]
    labelled = [plain(name) for name in names[:12]]
    axes.legend(patches, labelled, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def draw_field(axes: Any, section: Section, values: Floats, title: str, **style: Any) -> None:
    """Colour each element by its value (e,). `style` may give `cmap` and `clim`."""
    shown = values[section.elements]
    collection = PolyCollection(list(section.polygons), array=shown, ec="face", lw=0.2, **style)
    _show(axes, section, collection)
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    axes.set_title(title, fontsize=10)
    axes.figure.colorbar(collection, ax=axes, shrink=0.85)


def _render(figure: Figure, target: Any, kind: str) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format=kind, metadata={"Software": None} if kind == "png" else None)


def data_url(figure: Figure) -> str:
    """The figure as a PNG to embed in a page."""
    buffer = io.BytesIO()
    _render(figure, buffer, "png")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def check_picture(output: StrPath, *inputs: StrPath | None) -> str:
    """The format that a file name asks for. Raises InputError."""
    kind = Path(output).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{output}: a picture's name must end in .png, .svg or .pdf.")
    check_output(output, *inputs)
    return kind


def save(figure: Figure, output: StrPath) -> None:
    kind = check_picture(output)
    with replacing(output) as draft:
        _render(figure, draft, kind)

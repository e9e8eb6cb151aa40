"""Pictures, which need no display. A package that draws must declare Matplotlib itself."""

import base64
import io
import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.transforms import IdentityTransform

from rve_contracts.errors import InputError
from rve_contracts.files.kinds import OutputKind, matching
from rve_contracts.files.outputs import StrPath, check_output, replacing
from rve_mechanics.section import Section
from rve_mechanics.tensors import Floats, Integers

SUBSCRIPTS = str.maketrans("123", "₁₂₃")
_FORMATS = ("png", "svg", "pdf")
_PIXELS = 600  # along the longer side of a section
_MOST_OUTLINED = 20_000  # more elements than this are too small to tell apart


def panels(rows: int, columns: int, width: float = 3.6, height: float = 3.2) -> tuple[Figure, Any]:
    """Return a figure and its axes (rows, columns). The size of each panel is in inches."""
    figure = Figure(figsize=(width * columns, height * rows), dpi=110, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def plain(text: str) -> str:
    """Escape a user's text, so that Matplotlib does not read it as a formula."""
    return text.replace("$", r"\$")


def grid(
    rows: int, columns: int, size: tuple[float, float], margins: tuple[float, float, float, float]
) -> tuple[Figure, Any]:
    """Return a figure and its axes (rows, columns), as `panels` does but with a fixed layout.

    Each panel has this `size`, and these `margins` to its left, right, bottom and top, in inches.
    The figure is drawn in a third of the time, because no label has to be measured.
    """
    (width, height), (left, right, below, above) = size, margins
    figure = Figure(figsize=(width * columns, height * rows), dpi=110)
    spacing = {
        "left": left / width / columns,
        "right": 1 - right / width / columns,
        "bottom": below / height / rows,
        "top": 1 - above / height / rows,
        "wspace": (left + right) / (width - left - right),
        "hspace": (below + above) / (height - below - above),
    }
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing)


@lru_cache(maxsize=1)
def _pixels(section: Section) -> tuple[Any, list[float]]:
    """Return the element under each pixel of a picture, and the picture's extent.

    Pixels without an element are masked. The polygons are drawn once, each in a colour that encodes
    its number. The cost of further pictures of the section then does not depend on the mesh.
    """
    lower, upper = section.polygons.min(axis=(0, 1)), section.polygons.max(axis=(0, 1))
    width, height = np.maximum(np.round(_PIXELS * (upper - lower) / (upper - lower).max()), 1)
    canvas = FigureCanvasAgg(Figure(figsize=(width, height), dpi=1, facecolor="black"))
    digits = (np.arange(1, len(section.elements) + 1)[:, None] >> [0, 8, 16]) & 255
    polygons = (section.polygons - lower) / (upper - lower) * (width, height)
    numbered = PolyCollection(polygons, fc=digits / 255, lw=0, antialiased=False, snap=False)
    numbered.set_transform(IdentityTransform())
    canvas.figure.add_artist(numbered)
    canvas.draw()
    number = np.asarray(canvas.buffer_rgba())[..., :3] @ (1 << np.array([0, 8, 16]))
    elements = np.ma.masked_array(section.elements[number - 1], number == 0)
    return elements, [lower[0], upper[0], lower[1], upper[1]]


def _paint(axes: Any, section: Section, values: Any, **style: Any) -> Any:
    elements, extent = _pixels(section)
    image = np.ma.masked_array(values[elements.data], elements.mask)
    return axes.imshow(
        image, extent=extent, interpolation="nearest", interpolation_stage="data", **style
    )


def phase_colours(count: int) -> Floats:
    """Return RGBA rows for at least `count` phases. The first is a light grey."""
    return np.array([(0.85, 0.87, 0.9, 1), *colormaps["tab10"](np.arange(count) % 10)])


def draw_phases(
    axes: Any, section: Section, labels: Integers, names: Sequence[str], edges: bool = True
) -> None:
    """Colour each element by its label (e,), name the labels, and draw the mesh if `edges`."""
    colours = phase_colours(len(names))
    if edges and len(section.elements) <= _MOST_OUTLINED:
        faces, width = colours[labels[section.elements]], 12 / np.sqrt(len(section.elements) + 1)
        axes.add_collection(
            PolyCollection(list(section.polygons), fc=faces, ec="0.35", lw=min(0.4, width))
        )
        axes.margins(0)
        axes.autoscale_view()
        axes.set_aspect("equal")
    else:
        _paint(axes, section, labels, cmap=ListedColormap(colours), clim=(-0.5, len(colours) - 0.5))
    x, y = (f"X{axis + 1}".translate(SUBSCRIPTS) for axis in section.axes)
    axes.set(xlabel=x, ylabel=y)
    patches = [Patch(fc=colour, ec="0.35") for colour in colours[: min(len(names), 12)]]
    labelled = [plain(name) for name in names[:12]]
    axes.legend(patches, labelled, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def draw_field(
    axes: Any, section: Section, values: Floats, title: str, scale: bool = True, **style: Any
) -> None:
    """Colour each element by its value (e,), with a colour bar if `scale`.

    `style` is passed on to `imshow`, and may hold `cmap` and `clim`.
    """
    image = _paint(axes, section, values, **style)
    axes.set(xticks=[], yticks=[])
    axes.xaxis.set_visible(False)
    axes.yaxis.set_visible(False)
    axes.set_title(title, fontsize=10, y=1)
    if scale:
        bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
        bar.formatter.set_powerlimits((-3, 4))


def _render(figure: Figure, target: Any, kind: str, creator: str | None = None) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        png: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
        figure.savefig(
            target, format=kind, metadata={"Software" if png else "Creator": creator}, **png
        )


def data_url(figure: Figure) -> str:
    """Return the figure as a PNG in a data URL, to embed in a page."""
    buffer = io.BytesIO()
    _render(figure, buffer, "png")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def picture_kind(subject: str) -> OutputKind:
    """Return the kind of the pictures of a `subject` that `save` writes.

    They are known by their first bytes, which image editors do not preserve.
    """
    creator = f"EquiNO {subject}".encode()
    # An earlier PNG names no creator. It has RGBA at 110 dpi, no other chunk, and zlib's level 3.
    unnamed = rb"pHYs\0\0\x10\xeb\0\0\x10\xeb\x01.{8}IDAT\x78\x5e"
    png = rb"\x89PNG.{8}IHDR.{8}\x08\x06.{11}(tEXtSoftware\0%b.{8}pHYs|%b)" % (creator, unnamed)
    svg = rb"<\?xml[^>]*>\s*<!DOCTYPE svg.{,2000}<dc:title>%b</dc:title>" % creator
    pdf = rb"%%PDF-1\.4\n%%\xac\xdc \xab\xba\n.*/Creator\s+\(%b\)" % creator
    return matching(f"a {subject} that EquiNO drew", b"|".join([png, svg, pdf]))


def check_picture(
    output: StrPath, *inputs: StrPath | None, subject: str = "picture", **options: str
) -> str:
    """Check a picture's output as `check_output` does, and return its format, such as "png"."""
    kind = Path(output).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{output}: a picture's name must end in .png, .svg or .pdf.")
    check_output(output, *inputs, kind=picture_kind(subject), **options)
    return kind


def save(figure: Figure, output: StrPath, subject: str = "picture") -> None:
    """Write a picture. It replaces only an earlier one of the same `subject`."""
    kind = check_picture(output, subject=subject)
    with replacing(output) as draft:
        _render(figure, draft, kind, f"EquiNO {subject}")

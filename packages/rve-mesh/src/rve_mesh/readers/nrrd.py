"""NRRD images (.nrrd, .nhdr), by pynrrd."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.text import beside
from rve_mesh.readers.image import Image, plain_image
from rve_mesh.readers.numbers import check_fits, cut_short

_SPATIAL = ("domain", "space", "???", "none")


def _header(path: Path) -> dict[str, Any]:
    import nrrd

    try:
        return dict(nrrd.read_header(str(path)))
    except (nrrd.NRRDError, ValueError) as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"its NRRD header is not understood ({cause}). Save it again.") from None


def data_files(path: Path) -> list[Path]:
    header = _header(path)
    return [beside(path, header[key]) for key in ("data file", "datafile") if key in header]


def read_nrrd(path: Path, _: str | None = None) -> Image:
    """Raises InputError."""
    import nrrd

    check_fits(_header(path).get("sizes", []), 2)
    try:
        values, header = nrrd.read(str(path), index_order="C")
    except nrrd.NRRDError as error:
        if "Size of the data" in str(error):
            raise cut_short("its values are not as many as its header says") from None
        raise
    # The header lists the fastest axis first.
    spatial = np.isin(header.get("kinds", ["domain"] * values.ndim), _SPATIAL)[::-1]
    if "space directions" in header:
        vectors = np.array(header["space directions"], dtype=float)[::-1]
        spatial &= ~np.isnan(vectors).any(axis=1)
    if (channels := np.prod(np.array(values.shape)[~spatial])) > 1:
        raise InputError(f"has {channels} channels, and those are not slices. Save one alone.")
    if spatial.sum() > 3:
        raise InputError(f"has {spatial.sum()} dimensions. Give an image of two or three.")
    image = plain_image(values.squeeze(tuple(np.flatnonzero(~spatial))), "zyx")
    if "space directions" not in header:
        spacings = np.array(header.get("spacings", [np.nan] * values.ndim))[::-1][spatial]
        return image if np.isnan(spacings).all() else replace(image, steps=spacings.tolist())
    if len(set(header.get("space units", ()))) > 1:
        doubt = "gives its axes in different units. Set cell.spacing."
        image = replace(image, doubts={"spacing": doubt})
    corner = header.get("space origin", 0) - vectors[spatial].sum(axis=0) / 2
    return replace(image, origin=[*corner, 0.0][:3]).along(vectors[spatial])

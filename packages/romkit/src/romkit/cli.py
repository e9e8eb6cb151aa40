"""The `romkit` command. It works on .npy and HDF5 arrays."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click

import romkit

_FILE = click.Path(path_type=Path, dir_okay=False)
_FORMAT, _VERSION = "romkit-basis", 1


class _BadInput(click.ClickException):
    exit_code = 2


@contextmanager
def _array(path: Path, dataset: str | None) -> Iterator[Any]:
    """Open an array. Any error while it is in use is reported with the name of its file."""
    import h5py
    import numpy as np

    try:
        if not h5py.is_hdf5(path):
            with path.open("rb") as stream:
                if stream.read(6) != b"\x93NUMPY":
                    raise ValueError("is neither HDF5 nor .npy; save the array as one of them")
            yield np.load(path, mmap_mode="r", allow_pickle=False)
            return
        with h5py.File(path, "r") as file:
            ours = file.attrs.get("format") == _FORMAT
            if ours and file.attrs["format_version"] > _VERSION:
                raise ValueError(f"has a newer version of the format '{_FORMAT}'; upgrade romkit")
            names: list[str] = []
            file.visititems(lambda n, o: names.append(n) if isinstance(o, h5py.Dataset) else None)
            name = dataset or ("modes" if ours else names[0] if len(names) == 1 else "")
            if name.lstrip("/") not in names:
                raise ValueError(f"choose one of its datasets with --dataset: {', '.join(names)}")
            yield file[name]
    except (OSError, ValueError, EOFError) as error:
        raise _BadInput(f"{path}: {error}.") from None


def _check_output(output: Path, *inputs: Path | None) -> None:
    """Refuse an output that exists, unless it is an empty file or an earlier basis."""
    import h5py

    if not output.exists():
        return
    if any(p and p.exists() and output.samefile(p) for p in inputs):
        raise _BadInput(f"{output}: is an input of this command. Choose another output name.")
    with suppress(OSError), h5py.File(output, "r") as file:
        if str(file.attrs.get("format")) == _FORMAT:
            return
    if not output.is_file() or output.stat().st_size:
        raise _BadInput(
            f"{output}: is not from `romkit pod`, so it is not replaced. Move it away, or choose "
            "another output."
        )


def _save(output: Path, basis: "romkit.Basis", settings: dict[str, Any]) -> None:
    """Write the basis to a temporary file and rename that, so the output is whole or absent."""
    from importlib.metadata import version

    import h5py

    draft = output.with_name(f".{output.name}.{os.getpid()}.draft")
    try:
        with draft.open("wb+") as stream:
            with h5py.File(stream, "w") as file:
                file.attrs.update(format=_FORMAT, format_version=_VERSION)
                file.attrs["settings"] = json.dumps(settings)
                file.attrs["versions"] = json.dumps({n: version(n) for n in ("numpy", "scipy")})
                for name, array in vars(basis).items():
                    file[name] = array
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(output)
    except OSError as error:
        raise _BadInput(f"{output}: could not be written ({error.strerror}).") from None
    finally:
        draft.unlink(missing_ok=True)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
def commands() -> None:
    """Reduce a matrix of snapshots, and choose points to sample it."""
    warnings.showwarning = lambda message, *_: click.echo(f"Warning: {message}.", err=True)


@commands.command()
@click.argument("snapshots", type=_FILE)
@click.option("-o", "--output", type=_FILE, required=True, help="The HDF5 file to write.")
@click.option("--dataset", help="The dataset, in an HDF5 file with several.")
@click.option("--weights", type=_FILE, help="An array with one weight for each row.")
@click.option("--rank", type=click.IntRange(1), help="The most modes to keep.")
@click.option("--tolerance", type=float, help="The fraction of the criterion that may be dropped.")
@click.option("--criterion", type=click.Choice(["energy", "sum"]), default="energy")
@click.option(
    "--method", type=click.Choice(["exact", "randomized", "incremental"]), default="exact"
)
def pod(
    snapshots: Path, output: Path, dataset: str | None, weights: Path | None, **rule: Any
) -> None:
    """Write the POD of SNAPSHOTS, an array (dofs, snapshots)."""
    _check_output(output, snapshots, weights)
    options, diagonal = dict(rule), None
    approximate = {"randomized": romkit.randomized_pod, "incremental": romkit.incremental_pod}
    reduce: Any = approximate.get(options.pop("method"), romkit.pod)
    if rule["method"] == "randomized" and options.pop("criterion") != "energy":
        raise _BadInput("the method 'randomized' knows only the criterion 'energy'. Take another.")
    if weights:
        with _array(weights, None) as stored:
            diagonal = stored[:]
    with _array(snapshots, dataset) as X:
        basis = reduce(X, weights=diagonal, **options)
    _save(output, basis, rule)
    click.echo(f"{output}: {basis.rank} modes")


@commands.command()
@click.argument("basis", type=_FILE)
@click.option("--dataset", help="The dataset, in an HDF5 file with several.")
@click.option("--method", type=click.Choice(["qdeim", "deim", "oversample"]), default="qdeim")
@click.option("--count", type=click.IntRange(1), help="Default: the rank; to oversample, twice it.")
@click.option("--block", type=click.IntRange(1), default=1, help="Rows that make up one point.")
def points(basis: Path, dataset: str | None, method: str, count: int | None, block: int) -> None:
    """Print the chosen rows, or points, of the modes in BASIS, counted from zero."""
    with _array(basis, dataset) as stored:
        modes = stored[...]
        if block > 1:
            if modes.ndim != 2 or len(modes) % block:
                raise ValueError(f"its shape {modes.shape} does not split into blocks of {block}")
            modes = modes.reshape(len(modes) // block, block, modes.shape[1])
        select = {"qdeim": romkit.qdeim, "deim": romkit.deim, "oversample": romkit.oversample}
        click.echo("\n".join(map(str, select[method](modes, count))))

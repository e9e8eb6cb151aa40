"""A plugin adds a file format without any change to rve-mesh."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import rve_mesh
from rve_contracts import InputError
from rve_contracts.registry import Registry, hookimpl
from rve_mesh import Format
from rve_mesh.readers import built_in
from tests.cells import built, image_of

IMAGE = np.random.default_rng(0).integers(1, 3, (4, 3, 2))


def read_archive(path, request):
    with np.load(path) as archive:
        return rve_mesh.voxel_image(archive[request.array or "tags"], [0.5, 2, 3], axes="zyx")


ARCHIVE = Format("NumPy archive", ".npz", read_archive)


@pytest.fixture
def install(monkeypatch):
    """Leave only the formats of rve-mesh, and return a function that installs one more."""
    own = Registry([])
    own.add(built_in, "rve-mesh")
    for module in ("rve_contracts.registry", "rve_mesh.readers.formats"):
        monkeypatch.setattr(f"{module}.registry", lambda: own)

    def add(form, origin):
        own.add(SimpleNamespace(register_formats=hookimpl(lambda: [form])), origin)

    return add


@pytest.fixture
def archive(tmp_path):
    np.savez(tmp_path / "a.npz", tags=IMAGE.T, others=IMAGE.T + 5)
    return tmp_path / "a.npz"


def test_a_plugin_wins_over_the_table_of_refused_formats(install, archive):
    with pytest.raises(InputError, match="an archive of NumPy arrays, which is not read"):
        rve_mesh.read_mesh(archive)
    install(ARCHIVE, "mine")
    assert image_of(rve_mesh.read_mesh(archive)) == (IMAGE.tolist(), [0.5, 2, 3])
    assert image_of(rve_mesh.read_mesh(archive, "others"))[0] == (IMAGE + 5).tolist()
    with pytest.raises(InputError, match=r"a\.npz: is not understood as NumPy archive \(KeyError"):
        rve_mesh.read_mesh(archive, "absent")


def test_a_plugins_mistakes_are_named(install, archive):
    with pytest.raises(TypeError, match="one string"):
        Format("a list", [".npz"], read_archive)
    install(Format("an array", ".npz", lambda path, request: np.ones((2, 2))), "mine")
    with pytest.raises(InputError, match=r"an array .* must return a Mesh"):
        rve_mesh.read_mesh(archive)


def test_a_plugin_may_return_a_mesh(install, archive):
    mesh = rve_mesh.voxel_mesh(IMAGE, [1, 2, 3])
    install(Format("a mesh", ".npz", lambda path, request: mesh, "mesh"), "mine")
    assert image_of(rve_mesh.read_mesh(archive)) == (IMAGE.tolist(), [1, 2, 3])


@pytest.mark.parametrize("name", ["NumPy archive", "another name"])
def test_two_plugins_for_one_suffix_are_both_named(install, archive, name):
    install(ARCHIVE, "mine")
    install(replace(ARCHIVE, name=name), "yours")
    with pytest.raises(InputError, match=r"mine.* and .*yours.*Uninstall one"):
        rve_mesh.read_mesh(archive)


@pytest.mark.parametrize("name", ["a.vtu", "a.TIF", "."])
def test_a_format_of_rve_readers_names_that_package(install, tmp_path, name):
    (tmp_path / name).touch()
    with pytest.raises(InputError, match="Install the package rve-readers"):
        built(tmp_path / name)


def test_an_unknown_format_names_rve_readers_only_if_that_is_missing(install, tmp_path):
    (tmp_path / "a.abc").touch()
    with pytest.raises(InputError, match=r"images in \.npy\. .*Install the package rve-readers"):
        built(tmp_path / "a.abc")
    install(replace(ARCHIVE, suffixes=".vtu"), "rve-readers")
    with pytest.raises(InputError, match=r"images in \.npy, \.vtu\.$"):
        built(tmp_path / "a.abc")


def test_a_mistyped_name_is_not_blamed_on_a_missing_plugin(install, tmp_path):
    with pytest.raises(InputError, match=r"cel\.h5: cannot be read .* Check the name"):
        built(tmp_path / "cel.h5")

"""Start gmsh without a window, and without the user's own options."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rve_contracts.errors import InputError

_DEBIAN_PACKAGES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"


@contextmanager
def gmsh_session() -> Iterator[Any]:
    """Yield gmsh with an empty model. It is silent, uses one thread, and reads no option files.

    Raises InputError if gmsh cannot be loaded. On Linux it links OpenGL and X11, although meshing
    opens no window.
    """
    try:
        import gmsh
    except OSError as error:
        raise InputError(
            f"gmsh cannot start ({error}). On Debian or Ubuntu, run: "
            f"sudo apt-get install {_DEBIAN_PACKAGES}"
        ) from None
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.NumThreads", 1)
        yield gmsh
    finally:
        gmsh.finalize()

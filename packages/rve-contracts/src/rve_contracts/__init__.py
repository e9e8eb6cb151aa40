"""What the stages of EquiNO agree on: the study, the files, the plugin registry and the errors.

The names that commands and stored models need are listed in `__init__.pyi`. Each is imported when
it is first used, because SciPy, pydantic and the plugins load slowly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

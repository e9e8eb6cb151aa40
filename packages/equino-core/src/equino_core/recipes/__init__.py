"""The built-in recipes, each a way from solved paths to a model file.

Nearly every command registers the recipes, through `plugin.py`. So the functions that do their work
are listed in `__init__.pyi`, and each is imported when it is first called.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

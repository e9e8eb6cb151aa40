from ._public import *  # noqa: F403

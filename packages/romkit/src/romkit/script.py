"""The entry point of `romkit`, which must cope with a missing extra."""

import sys
from importlib.util import find_spec


def main() -> None:
    """Run the command, or explain that its extra is not installed."""
    if not (find_spec("click") and find_spec("h5py")):
        message = "Error: the romkit command needs its extra `cli`. Run: pip install click h5py"
        print(message, file=sys.stderr)
        sys.exit(2)
    from romkit.cli import commands

    commands()

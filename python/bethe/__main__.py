"""The ``bethe`` command, as ``pip install`` provides it. ``python -m bethe`` runs it too."""

import signal
import sys

from . import _native


def main() -> int:
    # Python would only take note of Ctrl-C, and never get to act on it. A run sets a handler of its own.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.command(["bethe", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())

"""Run the command as ``python -m xkrige``."""

import sys

from xkrige.cli import main

if __name__ == "__main__":
    sys.exit(main())

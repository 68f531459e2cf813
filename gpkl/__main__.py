"""`python -m gpkl` is the `gpkl` command."""

import sys

from gpkl.cli import main

if __name__ == "__main__":
    sys.exit(main())

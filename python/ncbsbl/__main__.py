"""`python -m ncbsbl`, the same as the `ncbsbl` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())

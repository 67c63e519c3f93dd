"""`python -m gpufilt`."""

import sys

from gpufilt.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

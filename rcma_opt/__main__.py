"""`python -m rcma_opt`, the same as the `rcma` command."""

import sys

from rcma_opt._cli.main import main

if __name__ == "__main__":
    sys.exit(main())

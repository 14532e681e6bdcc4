"""`python -m benchmarks`"""

import sys

from benchmarks.commands.compare import main

if __name__ == "__main__":
    sys.exit(main())

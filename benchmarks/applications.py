"""`python -m benchmarks.applications`"""

import sys

from benchmarks.commands.compare import run_applications

if __name__ == "__main__":
    sys.exit(run_applications())

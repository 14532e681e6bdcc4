"""`python -m benchmarks.report`"""

from benchmarks.manual.report import main

if __name__ == "__main__":
    main()

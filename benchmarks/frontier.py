"""`python -m benchmarks.frontier`"""

from benchmarks.measurements.frontier import main

if __name__ == "__main__":
    main()

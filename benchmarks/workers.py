"""`python -m benchmarks.workers`"""

from benchmarks.measurements.workers import main

if __name__ == "__main__":
    main()

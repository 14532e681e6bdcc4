"""`python -m benchmarks.single_ratio`"""

from benchmarks.measurements.single_ratio import main

if __name__ == "__main__":
    main()

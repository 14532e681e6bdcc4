"""`python -m benchmarks.smoothing_tables`"""

from benchmarks.measurements.smoothing_tables import main

if __name__ == "__main__":
    main()

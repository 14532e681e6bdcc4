"""`python -m benchmarks.scaling`"""

from benchmarks.measurements.scaling import main

if __name__ == "__main__":
    main()

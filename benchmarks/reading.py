"""`python -m benchmarks.reading`"""

from benchmarks.measurements.reading import main

if __name__ == "__main__":
    main()

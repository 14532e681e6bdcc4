"""`python -m benchmarks.latency`"""

from benchmarks.measurements.latency import main

if __name__ == "__main__":
    main()

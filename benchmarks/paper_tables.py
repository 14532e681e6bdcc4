"""`python -m benchmarks.paper_tables`"""

from benchmarks.measurements.paper_tables import main

if __name__ == "__main__":
    main()

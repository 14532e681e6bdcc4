"""`python -m benchmarks.outcome_space`"""

from benchmarks.measurements.outcome_space import main

if __name__ == "__main__":
    main()

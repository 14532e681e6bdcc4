"""`python -m benchmarks.geometric`"""

from benchmarks.measurements.geometric import main

if __name__ == "__main__":
    main()

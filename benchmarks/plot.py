"""`python -m benchmarks.plot`"""

from benchmarks.commands.plot import main

if __name__ == "__main__":
    main()

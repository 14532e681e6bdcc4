"""`python -m benchmarks.record`"""

from benchmarks.manual.recording import main

if __name__ == "__main__":
    main()

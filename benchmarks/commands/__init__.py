"""The command lines that run suites and draw their results."""

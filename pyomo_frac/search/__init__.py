"""The searches that close a gap: LP trees, the box search, outer approximation, and their workers."""

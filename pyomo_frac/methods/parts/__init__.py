"""The pieces that the methods are built from."""

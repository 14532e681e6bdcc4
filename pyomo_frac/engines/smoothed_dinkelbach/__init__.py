"""The method of Birbil, Frenk and Zhang."""

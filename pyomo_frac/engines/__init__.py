"""The engines, each one way of closing a gap. `plan` lists them in order, and `scheduler` runs them."""

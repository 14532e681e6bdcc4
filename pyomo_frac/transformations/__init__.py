"""The reformulations as Pyomo transformations. Importing this package registers them."""

"""One-off measurements, each with a command and a table of its own."""

"""Whether the numbers are there, and can be trusted."""

"""Numerical core: arrays in, arrays out. Internal; programs use the names in `tailcast`."""

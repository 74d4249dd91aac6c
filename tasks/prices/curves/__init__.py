"""Yield curves and credit spreads: reading them, checking them and storing them."""

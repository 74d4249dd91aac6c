"""Bonds, forwards and options, from the lines of statements to what the engine values."""

"""The engine that gives a portfolio's figures, from its instruments and their factors' past."""

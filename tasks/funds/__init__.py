"""Funds: their statements, the record of those, their valuation, and what is published."""

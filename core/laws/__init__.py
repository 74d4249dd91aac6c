"""Predictive distributions of a loss, and the risk measures read from them."""

"""Portfolios: their positions, their joint history, and what is published about them."""

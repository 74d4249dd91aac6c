"""The record of a portfolio's exports, and the statements that count because of it."""

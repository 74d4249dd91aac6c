"""Raising, retracting and sending alerts."""

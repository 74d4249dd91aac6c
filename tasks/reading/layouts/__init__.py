"""Unusual layouts. Each is one step that rewrites a grid as a plain table, or returns None."""

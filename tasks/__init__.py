"""Units of work and their settings. Internal.

The folders import one way, in the order of the data, which `tests/test_layout.py` lists.
"""

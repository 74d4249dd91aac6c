"""Units of work and their settings. Internal."""

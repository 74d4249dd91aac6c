"""A desk's own file of forecasts: reading, importing and validating it."""

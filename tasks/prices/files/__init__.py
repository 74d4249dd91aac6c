"""Finding the closes, highs and lows in a table."""

"""Reading the tables that people have, whether of prices, positions or forecasts."""

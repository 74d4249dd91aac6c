"""The Parquet store and the DuckDB catalog. Internal; programs use `tailcast.connect`."""

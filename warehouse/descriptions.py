"""The comment on every table and column, from `sql/descriptions.toml`."""

import tomllib
from importlib.resources import files

import duckdb


def source() -> str:
    return (files(__package__) / "sql" / "descriptions.toml").read_text(encoding="utf-8")


def add_comments(connection: duckdb.DuckDBPyConnection) -> None:
    """Describe the catalog's tables and columns.

    A column takes its table's own description if there is one, or else the shared one.
    """
    described = tomllib.loads(source())
    columns = connection.execute(
        """
        SELECT table_name, table_type, column_name
        FROM information_schema.columns JOIN information_schema.tables
            USING (table_catalog, table_schema, table_name)
        WHERE table_catalog = current_database() AND table_schema = 'main'
        """
    ).fetchall()
    comments = {}
    for table, kind, column in columns:
        own = described[table]
        comments[f"{'VIEW' if kind == 'VIEW' else 'TABLE'} {table}"] = own["_"]
        comments[f'COLUMN {table}."{column}"'] = own.get(column) or described["shared"][column]
    quote = "'"
    statements = [
        f"COMMENT ON {subject} IS '{text.replace(quote, 2 * quote)}'"
        for subject, text in comments.items()
    ]
    connection.execute(";".join(statements))

"""The models of the settings, as the last run read them. Only those may lead a market."""

from collections.abc import Sequence

import polars as pl

from tailcast.warehouse.store import Store

_SCHEMA = pl.Schema({"model": pl.String()})


def read_models(store: Store) -> pl.DataFrame:
    return store.read(_SCHEMA, "configured", newest_only=True)


def replace_models(store: Store, names: Sequence[str]) -> None:
    store.replace(pl.DataFrame({"model": names}, _SCHEMA), "configured")

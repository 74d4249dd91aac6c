"""Studies: the rows of each finished case, and the results of each study and size."""

import polars as pl

from tailcast.warehouse.store import Store, checked_bytes

RESULTS = pl.Schema(
    {
        **dict.fromkeys(("study", "size", "exhibit", "item", "quantity"), pl.String()),
        **dict.fromkeys(("value", "standard_error", "published"), pl.Float64()),
    }
)


def has_case(store: Store, study: str, key: str) -> bool:
    return bool(store.files("cases", study, key))


def write_case(store: Store, study: str, key: str, rows: pl.DataFrame) -> None:
    store.write(rows, 1, "cases", study, key)


def read_case(store: Store, study: str, key: str) -> pl.DataFrame:
    return pl.read_parquet(checked_bytes(store.files("cases", study, key)[-1]))


def write_results(store: Store, study: str, size: str, rows: pl.DataFrame) -> None:
    with store.lock("numbers"):
        store.write(rows, store.next_number("studies", study, size), "studies", study, size)


def places(store: Store) -> list[tuple[str, ...]]:
    names = sorted(folder.name for folder in store.folder("studies").glob("*"))
    return [("studies", name, size) for name in names for size in store.names("studies", name)]


def read_results(store: Store) -> pl.DataFrame:
    """Return the newest results of each study and size."""
    newest = [store.read(RESULTS, *place, newest_only=True) for place in places(store)]
    return pl.concat([RESULTS.to_frame(), *newest])

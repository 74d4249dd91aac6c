"""Writing every published table as Parquet, to a folder or to object storage.

Each publication has a folder of its own, and `latest.json` names it once it is whole.
"""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pyarrow as pa
from duckdb import DuckDBPyConnection
from pyarrow import fs, parquet

from tailcast.core.errors import InputError
from tailcast.tasks.errors import RunError
from tailcast.tasks.outputs.destinations import check_output
from tailcast.tasks.prices.sources.web import with_secrets
from tailcast.warehouse import catalog
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.files import write_atomically
from tailcast.warehouse.query import reading
from tailcast.warehouse.store import Store

_POINTER = "latest.json"
_PUBLICATION = re.compile(r"publication-\d{8}T\d{12}Z")
# A reader may still be busy with an earlier one.
_KEPT_PUBLICATIONS = 3
_ROWS_AT_ONCE = 250_000
_TABLES = """
    SELECT table_name FROM information_schema.tables
    WHERE table_catalog = current_database() AND table_schema = 'main' ORDER BY ALL
"""


def is_address(destination: str) -> bool:
    """Tell an address, even a mistyped one, from a folder. One letter is a drive's."""
    return bool(re.match(r"[A-Za-z][\w+.-]+:/|\$\{", destination))


def _without_secrets(destination: str) -> str:
    return (
        re.sub(r"(:/+).*@", r"\1", destination).partition("?")[0]
        if is_address(destination)
        else destination
    )


def _locate(store: Store, destination: str) -> tuple[Any, str]:
    """Return the file system and the folder. A relative path starts in the workspace."""
    if is_address(address := with_secrets(destination)):
        try:
            # With one slash PyArrow would take the keys for a bucket's name.
            filesystem, folder = fs.FileSystem.from_uri(address if "://" in address else "")
        except (ValueError, pa.ArrowNotImplementedError):
            filesystem = None
        if not filesystem:
            # PyArrow's message would repeat the address, with any key in it.
            raise InputError(
                "PyArrow cannot use that address. Write it like s3://bucket/folder, with %20 for "
                "a space and %2F for a slash in a key."
            )
    else:
        filesystem, folder = fs.LocalFileSystem(), str(store.root / Path(address).expanduser())
    if isinstance(filesystem, fs.LocalFileSystem):
        check_output(store, Path(folder, _POINTER))
    return filesystem, folder.rstrip("/")


def _earlier_publications(filesystem: Any, folder: str, workspace: str) -> list[str]:
    """Return those that the pointer lists, newest first. Another's pointer is refused."""
    if filesystem.get_file_info(f"{folder}/{_POINTER}").type == fs.FileType.NotFound:
        return []
    with (
        filesystem.open_input_stream(f"{folder}/{_POINTER}") as file,
        suppress(ValueError, LookupError, TypeError),
    ):
        if (pointer := json.loads(file.read()))["workspace"] == workspace:
            return [pointer["publication"], *pointer["earlier"]]
    raise InputError(
        f"its {_POINTER} is not this workspace's. Name another place; or, if the workspace has "
        "moved, delete that file."
    )


def _write_tables(connection: DuckDBPyConnection, filesystem: Any, folder: str) -> dict[str, int]:
    counts = {}
    for (table,) in connection.execute(_TABLES).fetchall():
        batches, counts[table] = connection.table(table).to_arrow_reader(_ROWS_AT_ONCE), 0
        path = f"{folder}/{table}.parquet"
        with parquet.ParquetWriter(path, batches.schema, filesystem, compression="zstd") as file:
            for batch in batches:
                file.write_batch(batch)
                counts[table] += batch.num_rows
    return counts


def _point(filesystem: Any, folder: str, pointer: dict[str, Any]) -> None:
    content = json.dumps(pointer, indent=1).encode()
    if isinstance(filesystem, fs.LocalFileSystem):
        write_atomically(Path(folder, _POINTER), content)
    else:
        # An object appears whole or not at all.
        with filesystem.open_output_stream(f"{folder}/{_POINTER}") as file:
            file.write(content)


def _delete_others(filesystem: Any, folder: str, kept: list[str]) -> None:
    """Delete old publications, and what interrupted exports have left."""
    with suppress(OSError):
        for entry in filesystem.get_file_info(fs.FileSelector(folder)):
            if _PUBLICATION.fullmatch(entry.base_name) and entry.base_name not in kept:
                filesystem.delete_dir(entry.path)


@contextmanager
def _explained(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"The tables cannot be exported to {place}: {error}") from None
    except (OSError, pa.ArrowException) as error:
        raise RunError(
            f"The export to {place} failed ({error}). Its readers keep the last whole "
            "publication. Mend the cause, and run the same command again."
        ) from None


def export_tables(store: Store, destination: str) -> str:
    """Export one snapshot of the catalog, and return a line for the user."""
    place = _without_secrets(destination)
    with store.lock("export"), reading(store) as connection, _explained(place):
        if problems := catalog.unloaded_parts(connection):
            raise DamageError(f"Nothing was exported, since the tables lack a part. {problems[0]}")
        filesystem, folder = _locate(store, destination)
        # A copy of the workspace has its identity, and must not take over its readers.
        workspace = hashlib.sha256(ascii((store.identity(), str(store.root))).encode()).hexdigest()[
            :16
        ]
        if earlier := _earlier_publications(filesystem, folder, workspace):
            _delete_others(filesystem, folder, earlier)
        now = datetime.now(UTC)
        name = f"publication-{now:%Y%m%dT%H%M%S%f}Z"
        filesystem.create_dir(f"{folder}/{name}")
        rows = _write_tables(connection, filesystem, f"{folder}/{name}")
        kept = earlier[: _KEPT_PUBLICATIONS - 1]
        about = {"exported_at": now.isoformat(), "workspace": workspace, "rows": rows}
        _point(filesystem, folder, {"publication": name, "earlier": kept, **about})
        _delete_others(filesystem, folder, [name, *kept])
    return f"Exported {len(rows)} tables to {place.rstrip('/')}/{name}"

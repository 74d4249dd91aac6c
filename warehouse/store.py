"""The folder of immutable Parquet files: its format version, paths, locks and atomic writes."""

import json
import os
import string
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote

import polars as pl
from filelock import FileLock

from tailcast.warehouse.errors import WorkspaceError

FORMAT = 1
_PLAIN = frozenset((string.ascii_lowercase + string.digits + "-_").encode())
_LONGEST_FOLDER_NAME = 240


def folder_name(name: str) -> str:
    """A user's name as one path component, distinct even where file names ignore case."""
    encoded = "".join(
        chr(byte) if byte in _PLAIN else f"%{byte:02X}" for byte in name.encode(errors="replace")
    )
    if not name or name != name.strip() or not name.isprintable():
        raise WorkspaceError(
            f"{name!r} cannot be a name. Use printable text with no space at either end."
        )
    if len(encoded) > _LONGEST_FOLDER_NAME:
        raise WorkspaceError(f"The name {name!r} is too long. Use a shorter one.")
    return encoded


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A file that appears under `path` complete or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_parquet(frame: pl.DataFrame, path: Path) -> None:
    with atomic_file(path) as file:
        frame.write_parquet(file)


def read_parquet(
    paths: Sequence[Path], schema: pl.Schema, columns: Sequence[str] | None = None
) -> pl.DataFrame:
    """The files' rows in order. A column that an older file lacks is null."""
    names = list(columns or schema)
    if not paths:
        return schema.to_frame().select(names)

    def read(chosen: Sequence[Path]) -> pl.DataFrame:
        scan = pl.scan_parquet(
            list(chosen),
            schema=schema,
            glob=False,
            hive_partitioning=False,
            missing_columns="insert",
        )
        return scan.select(names).collect(engine="in-memory")

    try:
        return read(paths)
    except (pl.exceptions.PolarsError, OSError):
        for path in paths:
            try:
                read([path])
            except (pl.exceptions.PolarsError, OSError) as error:
                raise WorkspaceError(
                    f"{path} cannot be read ({str(error).splitlines()[0]}). Restore it from a "
                    "backup, or delete it and repeat the ingest or backfill that wrote it."
                ) from None
        raise


@dataclass(frozen=True)
class Store:
    """The data of the workspace at `root`."""

    root: Path

    @property
    def catalog_path(self) -> Path:
        return self.root / "catalog.duckdb"

    @property
    def exists(self) -> bool:
        return self._format_path.is_file()

    def create(self) -> None:
        if not self.exists:
            with atomic_file(self._format_path) as file:
                file.write(json.dumps({"format": FORMAT}).encode())
        self.check()

    def check(self) -> None:
        """Refuse a missing store, and one that a newer Tailcast wrote."""
        if not self.exists:
            raise WorkspaceError(
                f"There is no workspace at {self.root}. Start one with `tailcast ingest FILE` or "
                "`tailcast demo`, or name another with --workspace."
            )
        try:
            found = int(json.loads(self._format_path.read_bytes())["format"])
        except (ValueError, KeyError, TypeError):
            raise WorkspaceError(
                f"{self._format_path} is damaged. Restore it from a backup."
            ) from None
        if found > FORMAT:
            raise WorkspaceError(
                f"The workspace at {self.root} has format {found}, and this Tailcast reads formats "
                f"up to {FORMAT}. Upgrade Tailcast. Nothing was changed."
            )

    def folder(self, dataset: str, *names: str) -> Path:
        return self.root.joinpath("store", dataset, *map(folder_name, names))

    def files(self, dataset: str, *names: str) -> list[Path]:
        """Finished files, oldest first."""
        return sorted(self.folder(dataset, *names).glob("*.parquet"))

    def names(self, dataset: str, *names: str) -> list[str]:
        """The markets or models that have files one level down."""
        files = self.folder(dataset, *names).glob("*/*.parquet")
        return sorted({unquote(file.parent.name) for file in files})

    def lock(self, purpose: str) -> FileLock:
        """A lock between processes, which the system releases if its holder dies."""
        return FileLock(self.root / "store" / f"{purpose}.lock")

    def next_number(self, dataset: str, *names: str) -> int:
        """One more than the newest file's number. Hold the `numbers` lock until it is used."""
        files = self.files(dataset, *names)
        return int(files[-1].stem.partition("-")[0]) + 1 if files else 1

    @property
    def _format_path(self) -> Path:
        return self.root / "store" / "format.json"


def locate(workspace: str | os.PathLike[str] | None = None) -> Store:
    """The store at `workspace`, else at TAILCAST_WORKSPACE, else at ./workspace."""
    root = workspace or os.environ.get("TAILCAST_WORKSPACE") or "workspace"
    return Store(Path(root).expanduser().resolve())

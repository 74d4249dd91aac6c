"""The folder of immutable Parquet files: its format version, paths, locks, reads and writes.

A file is named `<number>-<checksum>.parquet`, so damage shows when it is read. A mark is an empty
file whose name holds a number, so it outlives any damage to what the folder's files hold.
"""

import hashlib
import io
import json
import os
import secrets
import stat
import string
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import unquote

import polars as pl
from filelock import FileLock

from tailcast.warehouse.errors import DamageError, WorkspaceError
from tailcast.warehouse.files import write_atomically

# Format 2 adds withdrawals, retirements, ranges and portfolios; format 3 splits, dividends and kept
# holdings; and format 4 the logs of exports and of corporate actions. An earlier reader misreads
# those. Every file of an earlier format is valid in a later one, so the first write raises the
# number, and each log starts from what the earlier files hold.
FORMAT = 4
_PLAIN = frozenset((string.ascii_lowercase + string.digits + "-_").encode())
_LONGEST_FOLDER_NAME = 240


_Read = TypeVar("_Read")


class File(NamedTuple):
    """This describes a stored file.

    A file is written once, so another size or time means that it is damaged or restored.
    """

    name: str
    size: int
    modified: int


Listing = tuple[File, ...]


@lru_cache(maxsize=4096)
def folder_name(name: str) -> str:
    """Return a user's name as one path component, distinct even where file names ignore case."""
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


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _as_parquet(frame: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


def _write_content(content: bytes, folder: Path, label: str) -> Path:
    path = folder / f"{label}-{_checksum(content)}.parquet"
    write_atomically(path, content)
    return path


def write_file(frame: pl.DataFrame, folder: Path, label: str) -> Path:
    return _write_content(_as_parquet(frame), folder, label)


def is_intact(path: Path, content: bytes) -> bool:
    return path.stem.endswith(_checksum(content))


def checked_bytes(path: Path) -> bytes:
    content = path.read_bytes()
    if not is_intact(path, content):
        raise DamageError(
            f"{path} is damaged. Restore it from a backup, or run `tailcast rebuild` to set it "
            "aside so that its contents can be ingested or computed again."
        )
    return content


def scan_files(folder: Path, files: Sequence[File], schema: pl.Schema) -> pl.LazyFrame:
    """Scan all rows, file after file. A column that an older file lacks is null.

    A compaction that was cut short can leave a row twice, so readers must not count rows.
    """
    if contents := [checked_bytes(folder / file.name) for file in files]:
        return pl.scan_parquet(contents, schema=schema, missing_columns="insert")
    return schema.to_frame().lazy()


def _finished(folder: Path) -> list[os.DirEntry[str]]:
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        return [
            each for each in entries if each.name[0].isdigit() and each.name.endswith(".parquet")
        ]
    return []


def _facts(entry: os.DirEntry[str]) -> os.stat_result:
    """Return a folder entry's `stat`.

    A link that leads nowhere is listed, so that reading it fails by name.
    """
    return entry.stat(follow_symlinks=entry.is_file())


def conformed(rows: pl.DataFrame, schema: pl.Schema) -> pl.DataFrame:
    """Return `rows` with exactly the columns of `schema`. Those that it lacks are null."""
    held, columns = {column.name: column for column in rows.get_columns()}, []
    for name, kind in schema.items():
        column = held[name] if name in held else pl.Series(name, dtype=kind).clear(rows.height)
        columns.append(column if column.dtype == kind else column.cast(kind))
    return pl.DataFrame(columns)


def number_of(path: Path) -> int:
    return int(path.name.partition("-")[0])


@dataclass(frozen=True)
class Store:
    """A store holds the data of the workspace at `root`.

    A `place` is a dataset, perhaps market and model.
    """

    root: Path

    @property
    def catalog_path(self) -> Path:
        return self.root / "catalog.duckdb"

    @property
    def cache_folder(self) -> Path:
        """Return the folder for what only saves time, and may be deleted."""
        # A reader who may not write goes without it.
        with suppress(OSError):
            self.side_folder(".cache")
        return self.root / ".cache"

    @property
    def widest_mode(self) -> int:
        """Return the widest mode for a new file of the workspace, which the store's folder sets."""
        return stat.S_IMODE(self.folder().stat().st_mode) & 0o666

    def side_folder(self, name: str) -> Path:
        """Return a folder beside the store, which is made no more open than the store is."""
        folder = self.root / name
        folder.mkdir(stat.S_IMODE(self.folder().stat().st_mode), exist_ok=True)
        return folder

    @property
    def exists(self) -> bool:
        return self._format_path.is_file()

    def create(self) -> None:
        """Make the store if there is none, and close it to other users."""
        if not self.exists:
            # A folder that was there before may hold other things, and so keeps its mode.
            is_open = self.root.exists() and self.root.stat().st_mode & 0o077
            self.root.mkdir(0o700, parents=True, exist_ok=True)
            self.folder().mkdir(0o700 if is_open else 0o777, exist_ok=True)
            self._stamp_format()
        self.check()

    def check(self) -> int:
        """Return the store's format.

        Refuse a missing store, and one that a newer Tailcast wrote.
        """
        if not self.exists and self.catalog_path.is_file():
            raise DamageError(
                f"{self._format_path} is missing. Restore the folder store from a backup, or run "
                "`tailcast rebuild` to restore what the catalog has of it."
            )
        if not self.exists:
            raise WorkspaceError(
                f"There is no workspace at {self.root}. Start one with `tailcast ingest FILE` or "
                "`tailcast demo`, or name another with --workspace."
            )
        try:
            found = int(json.loads(self._format_path.read_bytes())["format"])
        except (ValueError, KeyError, TypeError):
            raise WorkspaceError(
                f"{self._format_path} is damaged. Restore it from a backup or, if no newer "
                f'Tailcast has used this workspace, write {{"format": {FORMAT}}} into it.'
            ) from None
        if found > FORMAT:
            raise WorkspaceError(
                f"The workspace at {self.root} has format {found}, and this Tailcast reads formats "
                f"up to {FORMAT}. Upgrade Tailcast. Nothing was changed."
            )
        return found

    def identity(self) -> str:
        """Return a random name that the workspace keeps when it is moved or copied."""
        with self.lock("numbers"):
            if self.mark("identity") is None:
                self.set_mark("identity", secrets.randbits(48))
            return f"{self.mark('identity'):012x}"

    def folder(self, *place: str) -> Path:
        return self.root.joinpath("store", *map(folder_name, place))

    def files(self, *place: str) -> list[Path]:
        """Return the paths of the place's finished files, oldest first."""
        folder = self.folder(*place)
        return [folder / name for name in self.file_names(*place)]

    def file_names(self, *place: str) -> list[str]:
        return sorted(each.name for each in _finished(self.folder(*place)))

    def listing(self, *place: str) -> Listing:
        """Return the name, size and time of each finished file of the place, oldest first."""
        while True:
            # A compaction may take one away in between.
            with suppress(FileNotFoundError):
                found = _finished(self.folder(*place))
                facts = ((each.name, _facts(each)) for each in found)
                return tuple(sorted(File(name, of.st_size, of.st_mtime_ns) for name, of in facts))

    def state(self, *places: Sequence[str]) -> str:
        """Return a checksum that changes whenever a file or mark of the places does."""
        facts, folders = [], [str(self.folder(*place)) for place in places]
        root = str(self.root)
        while folders:
            with suppress(FileNotFoundError), os.scandir(folders.pop()) as entries:
                for entry in entries:
                    if entry.is_dir():
                        folders.append(entry.path)
                    else:
                        own = _facts(entry)
                        facts.append((entry.path.removeprefix(root), own.st_size, own.st_mtime_ns))
        return _checksum(ascii(sorted(facts)).encode())

    def steadily(self, read: Callable[[Listing], _Read], *place: str) -> _Read:
        """Read the place's files, and again if a compaction has merged them meanwhile."""
        while True:
            files = self.listing(*place)
            try:
                return read(files)
            except FileNotFoundError:
                if self.listing(*place) == files:
                    raise

    def names(self, *place: str) -> list[str]:
        """Return the markets or models that have files one level down."""
        return sorted(
            unquote(each.name) for each in self.folder(*place).glob("*") if _finished(each)
        )

    def read(
        self,
        schema: pl.Schema,
        *place: str,
        columns: Sequence[str] | None = None,
        newest_only: bool = False,
    ) -> pl.DataFrame:
        def read(files: Listing) -> pl.DataFrame:
            if not files:
                return schema.to_frame()[columns or schema.names()]
            scan = scan_files(self.folder(*place), files[-1 if newest_only else 0 :], schema)
            return scan.select(columns or schema.names()).collect(engine="in-memory")

        return self.steadily(read, *place)

    def write(self, frame: pl.DataFrame, number: int, *place: str) -> Path:
        return self._write(_as_parquet(frame), number, place)

    def replace(self, frame: pl.DataFrame, *place: str) -> None:
        """Replace a place's derived rows, which are read with `newest_only`."""
        content = _as_parquet(frame.rechunk())
        with self.lock("numbers"):
            old = self.files(*place)
            if old and is_intact(old[-1], content) and old[-1].read_bytes() == content:
                return
            self._write(content, self.next_number(*place), place)
            for path in old:
                path.unlink()

    def _write(self, content: bytes, number: int, place: Sequence[str]) -> Path:
        if self.check() < FORMAT:
            self._stamp_format()
        return _write_content(content, self.folder(*place), f"{number:09d}")

    def mark(self, name: str, *place: str) -> int | None:
        marks = self.folder(*place).glob(f"{name}.*.mark")
        return max((int(path.name.split(".")[1]) for path in marks), default=None)

    def set_mark(self, name: str, number: int, *place: str) -> None:
        path = self.folder(*place) / f"{name}.{number}.mark"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        for old in set(path.parent.glob(f"{name}.*.mark")) - {path}:
            old.unlink(missing_ok=True)

    def lock(self, purpose: str) -> FileLock:
        """Return a lock between processes, which the system releases if its holder dies."""
        return FileLock(self.root / "store" / f"{purpose}.lock")

    def next_number(self, *place: str) -> int:
        """Return one more than the newest file's number.

        Hold the `numbers` lock until it is used.
        """
        return max(map(number_of, self.files(*place)), default=0) + 1

    def _stamp_format(self) -> None:
        write_atomically(self._format_path, json.dumps({"format": FORMAT}).encode())

    @property
    def _format_path(self) -> Path:
        return self.root / "store" / "format.json"


def locate(workspace: str | os.PathLike[str] | None = None) -> Store:
    """Return the store at `workspace`, else at TAILCAST_WORKSPACE, else at ./workspace."""
    root = workspace or os.environ.get("TAILCAST_WORKSPACE") or "workspace"
    return Store(Path(root).expanduser().resolve())

"""Where a command may write a file that the user names."""

from pathlib import Path

from tailcast.core.errors import InputError
from tailcast.tasks.prices.sources.sharing import source_path
from tailcast.tasks.settings.sections import Sections, load_sections, settings_path
from tailcast.warehouse.store import Store

_OWN = (
    "tailcast.toml",
    "catalog.duckdb",
    "catalog.duckdb.wal",
    "store",
    "prefect",
    "removed",
    "logs",
    ".cache",
)
_PAGES = (".html", ".htm")


def check_output(store: Store, path: Path) -> None:
    """Refuse any workspace's own files, and the files that its settings name."""
    target = path.resolve()
    for inside in (target, *target.parents):
        if inside.name.casefold() in _OWN and Store(inside.parent).exists:
            raise InputError(
                f"{path} belongs to the workspace at {inside.parent}. Write to another place."
            )
    if target.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    for owner in {store, *filter(lambda each: each.exists, map(Store, target.parents))}:
        if use := _use_of(owner, target):
            raise InputError(f"{use} from {path}. Write to another place.")


def _use_of(store: Store, target: Path) -> str | None:
    """Say who would read `target`, and as what."""
    is_page = target.suffix.lower() in _PAGES
    try:
        settings = load_sections(settings_path(store), Sections)
    except InputError as error:
        if is_page or not target.exists():
            return None
        raise InputError(f"{target} is kept, because it may be an input. {error}") from None
    sources = {
        f"{name} reads its closes": source_path(store, market)
        for name, market in settings.sources.items()
        if market.source == "file"
    }
    for name, curve in settings.curves.items():
        if curve.source == "file":
            sources[f"{name} reads its yields"] = source_path(store, curve)
    for name, portfolio in settings.portfolios.items():
        if isinstance(file := portfolio.positions, str):
            sources[f"{name} reads its positions"] = store.root / Path(file).expanduser()
    for use, source in sources.items():
        source = source.resolve()
        is_same = source.is_file() and target.is_file() and source.samefile(target)
        # A new table in a drop folder would be read on the next run.
        joins = source in (target, target.parent) or target.match(str(source))
        if is_same or (joins and not is_page):
            return use
    return None


def check_page(store: Store, path: Path) -> None:
    check_output(store, path)
    suffix = path.suffix.lower()
    if suffix[1:2].isalpha() and suffix not in _PAGES:
        raise InputError(
            f"The report is an HTML page, so {path} would not be what its name says. End the name "
            "in .html; a browser can print the page to PDF."
        )

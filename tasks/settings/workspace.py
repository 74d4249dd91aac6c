"""A workspace: one folder with `tailcast.toml` and the data."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.settings.markets import PRESETS, preset_sections
from tailcast.tasks.settings.schema import Settings, load_settings
from tailcast.tasks.settings.sections import settings_path
from tailcast.warehouse import prices, salvage
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.files import write_atomically
from tailcast.warehouse.store import Store, locate


def read_settings(store: Store) -> Settings:
    return load_settings(settings_path(store))


def checked_store(folder: str | Path) -> Store:
    store = locate(folder)
    store.check()
    return store


def open_workspace(folder: str | Path) -> tuple[Store, Settings]:
    store = checked_store(folder)
    return store, read_settings(store)


def create_workspace(store: Store) -> None:
    """Add whatever a workspace lacks. Nothing that exists is changed."""
    if store.root.exists() and not store.root.is_dir():
        raise InputError(f"{store.root} is a file. Name a folder with --workspace.")
    store.create()
    if not settings_path(store).exists():
        template = (files(__package__) / "template.toml").read_bytes()
        write_atomically(settings_path(store), template, store.widest_mode)


def add_presets(store: Store, names: Sequence[str]) -> list[str]:
    """Add the sections that `tailcast.toml` lacks, and return their names."""
    presets = {name: preset_sections(name) for name in (PRESETS if "all" in names else names)}
    create_workspace(store)
    known = read_settings(store).markets
    added = {
        market: text
        for name, sections in presets.items()
        for market, text in sections.items()
        if name not in known and market not in known
    }
    if added:
        text = "".join(added.values())
        write_atomically(settings_path(store), settings_path(store).read_bytes() + text.encode())
    return list(added)


def chosen_markets(store: Store, wanted: list[str] | None, may_be_empty: bool = False) -> list[str]:
    """Return the `wanted` markets, or all of them."""
    known = prices.markets(store)
    for market in set(wanted or ()) - set(known):
        if salvage.has_lost_market(store, market):
            raise DamageError(
                f"{market} has lost closes. Run `tailcast rebuild`, which restores them from the "
                "catalog."
            )
    if not known and not may_be_empty:
        raise InputError(
            f"The workspace at {store.root} has no prices. Add some with `tailcast ingest FILE`."
        )
    for market in wanted or ():
        if market not in known:
            raise InputError(
                f"Unknown market '{market}'.{suggestion(market, known)} "
                f"The workspace has: {', '.join(known)}."
            )
    return list(dict.fromkeys(wanted or known))


def worker_count(settings: Settings) -> int:
    """Return the configured number of threads, or one for each core that the quota allows."""
    from loky import cpu_count

    return settings.workers or int(cpu_count())

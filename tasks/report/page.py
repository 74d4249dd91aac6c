"""Putting the report together as one HTML file."""

import tomllib
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, FunctionLoader, StrictUndefined

from tailcast.tasks.headline import read_headlines
from tailcast.tasks.report.evidence import chart_days, market_evidence
from tailcast.warehouse.query import connect
from tailcast.warehouse.store import Store, write_atomically


def asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def render(template: str, **values: object) -> bytes:
    """A self-contained page. Every value is escaped; only our own style and scripts are not."""
    from plotly.offline import get_plotlyjs

    environment = Environment(
        loader=FunctionLoader(asset),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    common = {
        "asset": asset,
        "plotly": get_plotlyjs(),
        "now": datetime.now(UTC),
        "version": version("tailcast"),
    }
    return environment.get_template(template).render(**common, **values).encode()


def write_report(store: Store, output: Path | None = None) -> Path:
    """Reads the published tables and nothing else."""
    with connect(store) as connection:
        headlines, days = read_headlines(connection), chart_days(connection)
        markets = [
            market_evidence(connection, headline, days) for headline in headlines if headline.model
        ]
    data = {"markets": markets, "tests": tomllib.loads(asset("tests.toml"))}
    path = output or store.root / "report.html"
    write_atomically(path, render("report.html", headlines=headlines, data=data))
    return path

"""Filling in a page's template."""

from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from importlib.resources import files

from jinja2 import Environment, FunctionLoader, StrictUndefined
from pydantic_core import to_json

from tailcast.tasks import wording


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


def asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FunctionLoader(asset),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_function"] = lambda value, **_: to_json(value).decode()
    environment.globals.update(asset=asset, plotly=_plotly, version=version("tailcast"))
    environment.globals.update(
        money=wording.money,
        counted=wording.counted,
        listed=wording.listed,
        label=wording.target_label,
        figure_label=wording.figure_label,
        measure_labels=wording.MEASURE_LABELS,
    )
    return environment


def render(template: str, **values: object) -> bytes:
    """Return a page that needs no other file.

    Every value is escaped; only our own style and scripts are not.
    """
    return _environment().get_template(template).render(now=datetime.now(UTC), **values).encode()

"""A study's figures, as data for Plotly."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl


class Chart(NamedTuple):
    """This describes a study's chart. `traces` are Plotly's."""

    title: str
    x_label: str
    y_label: str
    traces: Sequence[Mapping[str, Any]]


def line(name: str, x: Any, y: Any, **style: Any) -> dict[str, Any]:
    def plain(values: Any) -> list[Any]:
        series = pl.Series(values)
        if series.dtype.is_float():
            return series.fill_nan(None).round_sig_figs(5).to_list()
        return (series.cast(pl.String) if series.dtype == pl.Date else series).to_list()

    return {"name": name, "x": plain(x), "y": plain(y), "mode": "lines", **style}


def dots(name: str, x: Any, y: Any, size: int = 3) -> dict[str, Any]:
    return line(name, x, y, mode="markers", marker={"size": size})


def marker(name: str, x: Any, y: Any, symbol: str) -> dict[str, Any]:
    return line(name, x, y, mode="markers", marker={"size": 12, "symbol": symbol})

"""The report's charts, for a notebook."""

import html
import json
from typing import Any

import plotly.graph_objects as go
import polars as pl
from plotly.subplots import make_subplots

from tailcast._api.comparing import Comparison
from tailcast._api.forecast_tables import by_model, holds_tables
from tailcast._api.portfolio import PortfolioRisk
from tailcast.core.comparison.ranking import LEAD_SCORES
from tailcast.core.errors import InputError
from tailcast.tasks.outputs.report.rendering import asset
from tailcast.tasks.wording import listed, money, target_label

_STYLE = json.loads(asset("charts.json"))
_LARGEST, _PANEL_HEIGHT = 20, 170


def plot(result: Any, *, measure: str | None = None, level: float | None = None) -> go.Figure:
    """Draw forecasts, a comparison or a portfolio's risk, as the report does.

    Args:
        result: What `forecast` returned, which gives the losses, forecasts and breaches, or
            the parameters' paths with their intervals; what
            `compare` returned, which gives the Murphy diagram; or what `portfolio_risk` returned,
            which gives the largest contributions.
        measure: "var", "es" or "expectile". The default is VaR, and ES for a portfolio.
        level: The default is the measure's highest.

    Returns:
        A Plotly figure. A notebook shows it, and its `write_html` saves it.

    Raises:
        InputError: If the result is none of those, or lacks that measure or level.

    Example:
        >>> import tailcast
        >>> from arch.data import sp500
        >>> figure = tailcast.plot(tailcast.forecast(sp500.load()[-600:], "gjr-t"))
        >>> [trace.name for trace in figure.data]
        ['Loss', 'VaR 99%', 'Breach']
    """
    if isinstance(result, PortfolioRisk):
        return _contributions(*_chosen(result.contributions, measure, level, "es"))
    if isinstance(result, Comparison):
        return _murphy(result.scores, *_chosen(result.murphy, measure, level, "var"))
    if {"origin", "parameter", "value"} <= set(getattr(result, "columns", ())):
        return _parameters(pl.DataFrame(result))
    if not holds_tables(result):
        raise InputError("plot takes what forecast, compare or portfolio_risk returns.")
    named = (rows.with_columns(model=pl.lit(name)) for name, rows in by_model(result).items())
    table = pl.concat(named, how="diagonal_relaxed").drop_nulls("loss")
    return _losses(table, *_chosen(table, measure, level, "var"))


def _chosen(
    table: pl.DataFrame, measure: str | None, level: float | None, usual: str
) -> tuple[pl.DataFrame, str]:
    """Return the rows of one measure and level, and their label."""
    known = (
        table.select("measure", "level").unique().sort("measure", "level", descending=True).rows()
    )
    fitting = [each for each in known if measure in (None, each[0]) and level in (None, each[1])]
    if not fitting:
        has = (
            f"It has {listed([target_label(*each) for each in known])}."
            if known
            else "It has no day with an outcome."
        )
        raise InputError(f"The result has nothing to draw for that measure and level. {has}")
    measure, level = min(fitting, key=lambda each: each[0] != usual)
    return table.filter(measure=measure, level=level), target_label(measure, level)


def _line(place: int, name: str, x: pl.Series, y: pl.Series) -> dict[str, Any]:
    colour, dash = (_STYLE[key][place % len(_STYLE[key])] for key in ("colours", "dashes"))
    style = {"color": colour, "dash": dash, "width": 1.5}
    return {
        "name": html.escape(name),
        "x": x.to_list(),
        "y": y.to_list(),
        "mode": "lines",
        "line": style,
    }


def _figure(traces: list[dict[str, Any]], title: str, x: str, y: str) -> go.Figure:
    axes = {name: _STYLE["axis"] | {"title": text} for name, text in (("xaxis", x), ("yaxis", y))}
    figure = go.Figure(traces, _STYLE["layout"] | axes | {"title": html.escape(title)})
    return figure.update_layout(template="plotly_white", paper_bgcolor="white", margin_t=50)


def _losses(table: pl.DataFrame, rows: pl.DataFrame, label: str) -> go.Figure:
    """Plot the losses against the forecasts.

    With several models, the breaches are the first one's. An ES has those of its VaR.
    """
    day, models = (
        "date" if "date" in table.columns else "origin",
        rows["model"].unique(maintain_order=True),
    )
    measure, level = rows.select("measure", "level").row(0)
    judged = table.filter(
        model=models[0], measure="var" if measure == "es" else measure, level=level
    )
    losses, breaches = rows.unique(day).sort(day), judged.filter(pl.col("loss") > pl.col("value"))
    points = [
        {"x": each[day].to_list(), "y": each["loss"].to_list()} for each in (losses, breaches)
    ]
    lines = [
        _line(
            place,
            name or label,
            *rows.filter(model=name).sort(day).select(day, "value").get_columns(),
        )
        for place, name in enumerate(models)
    ]
    whose = {"name": html.escape(f"Breach of {models[0]}")} if models.len() > 1 else {}
    traces = [
        _STYLE["outcome"] | points[0] | {"name": "Loss"},
        *lines,
        _STYLE["breach"] | points[1] | whose,
    ]
    return _figure(traces, f"Losses against the {label}", "", "Loss").update_layout(
        hovermode="x unified"
    )


def _parameters(table: pl.DataFrame) -> go.Figure:
    """Plot a panel for each parameter, with a line and a band for each market and model."""
    if table.is_empty():
        raise InputError("There are no parameters in what was passed. Check its filters.")
    owner = pl.concat_str(pl.lit(""), pl.col("^(market|model)$"), separator=" ").str.strip_chars()
    table = table.with_columns(owner=owner).sort("origin", maintain_order=True)
    names, owners = (
        table[key].unique(maintain_order=True).to_list() for key in ("parameter", "owner")
    )
    figure = make_subplots(len(names), shared_xaxes=True, subplot_titles=[*map(html.escape, names)])
    for (name, who), rows in table.group_by("parameter", "owner", maintain_order=True):
        line = _line(owners.index(who), who or name, rows["origin"], rows["value"])
        traces = [line]
        if {"lower", "upper"} <= set(rows.columns) and (known := rows.drop_nulls("lower")).height:
            band = {
                "name": "95% interval",
                "x": [*known["origin"], *known["origin"].reverse()],
                "y": [*known["lower"], *known["upper"].reverse()],
                "fill": "toself",
                "fillcolor": line["line"]["color"],
                "opacity": 0.2,
                "mode": "none",
            }
            traces.append(band)
        figure.add_traces([go.Scatter(each) for each in traces], names.index(name) + 1, 1)
    is_named = set[str]()
    for trace in figure.data:
        trace.showlegend = len(owners) > 1 and trace.name not in is_named
        is_named.add(trace.name)
    height = _PANEL_HEIGHT * (len(names) + 1)
    return figure.update_layout(
        template="plotly_white", title="Parameters by origin", height=height
    )


def _murphy(scores: pl.DataFrame, rows: pl.DataFrame, label: str) -> go.Figure:
    own = scores.join(
        rows.select("measure", "level").head(1), ["measure", "level"], maintain_order="left"
    )
    best = own.filter(score=LEAD_SCORES[rows["measure"][0]]).sort("rank", nulls_last=True)["model"][
        0
    ]
    curves = rows.sort("threshold").partition_by("model", as_dict=True)
    base = curves.pop((best,))
    lines = [
        _line(place, str(name), curve["threshold"], curve["mean_score"] - base["mean_score"])
        for place, ((name,), curve) in enumerate(sorted(curves.items()))
    ]
    title = f"Murphy diagram: above zero, {best} is better"
    return _figure(
        lines, title, f"Threshold for the {label}", "Mean score less that of the best"
    ).update_layout(showlegend=True)


def _contributions(rows: pl.DataFrame, label: str) -> go.Figure:
    largest = (
        rows.sort(pl.col("amount").abs(), descending=True, nulls_last=True).head(_LARGEST).reverse()
    )
    bars = {"x": largest["amount"].to_list(), "y": [*map(html.escape, largest["market"])]}
    title = f"Largest contributions to the {label} of {money(float(rows['amount'].sum()))}"
    return _figure([_STYLE["bar"] | bars], title, "Contribution", "").update_yaxes(type="category")

"""A validation report on a user's own file, as one page that needs no scripts."""

import tomllib
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from tailcast.core.backtests.battery import LEAST_DAYS, run_battery
from tailcast.tasks.desks.validation import BASEL_DAYS, Pairing, Track, Validation, zone_of
from tailcast.tasks.outputs.report import drawing
from tailcast.tasks.outputs.report.rendering import asset, render
from tailcast.tasks.wording import counted, p_value_text, target_label
from tailcast.warehouse.files import write_atomically


class Breach(NamedTuple):
    """A breach has its amounts as text. A day without a P&L or a forecast lacks some."""

    day: np.datetime64
    ratio: float | None
    loss: str | None
    var: str | None
    excess: str | None


def _tally(track: Track) -> str:
    complete = track.series.complete
    count, lacking = int((track.breaches & complete).sum()), int((~complete).sum())
    text = f"{count:,} in {counted(track.dates.size - lacking, 'day')}"
    return text + f", and {counted(lacking, 'day')} without a forecast or a P&L" * bool(lacking)


def _losses_chart(track: Track) -> dict[str, Any]:
    gains, line = -np.nan_to_num(track.series.loss), -track.series.value
    low, high = float(np.nanmin([gains, line])), max(float(gains.max()), 0.0)
    frame = drawing.Frame(track.dates, 1.05 * min(low, 0), 1.05 * high, 330)
    hits = np.flatnonzero(track.breaches & track.series.complete).tolist()
    marks = [(frame.x(day), frame.y(gains[day])) for day in hits]
    return {"frame": frame, "bars": frame.bars(gains), "line": frame.line(line), "marks": marks}


def _zone_chart(track: Track) -> dict[str, Any] | None:
    """Chart the breaches in the 250 days up to each day, over the zones' bands."""
    if track.dates.size <= BASEL_DAYS:
        return None
    counts = np.convolve(track.breaches, np.ones(BASEL_DAYS), "valid")
    chances = special.bdtr(np.arange(BASEL_DAYS + 1), BASEL_DAYS, 1 - track.series.target.level)
    amber, red = (max(int(np.argmax(chances >= limit)), 1) - 0.5 for limit in (0.95, 0.9999))
    frame = drawing.Frame(track.dates[BASEL_DAYS - 1 :], -0.5, max(counts.max() + 1, red + 2), 190)
    edges = [frame.y(edge) for edge in (frame.low, amber, red, frame.high)]
    bands = zip(("green", "amber", "red"), edges[1:], edges, strict=False)
    return {"frame": frame, "line": frame.line(counts), "bands": list(bands)}


def _years(track: Track, validation: Validation) -> list[tuple[Any, ...]]:
    rows = []
    for year in np.unique(track.dates.astype("datetime64[Y]")).astype(str).tolist():
        days = track.within(year)
        overall = run_battery(days.series, validation.seed, validation.significance, False)[-1]
        rows.append((year, zone_of(days), int((~days.series.complete).sum()), overall))
    return rows


def _breaches(track: Track) -> list[Breach]:
    hits, typical = track.on(track.breaches), float(np.nanmean(np.abs(track.series.value)))
    rows = []
    for day, loss, var in zip(hits.dates, hits.series.loss, hits.series.value, strict=True):
        # A small excess needs more decimals, or the loss and its VaR would look the same.
        amount = partial(drawing.amount, typical=float(np.fmin(typical, 100 * (loss - var))))
        shown = (None if np.isnan(each) else amount(each) for each in (loss, var, loss - var))
        rows.append(Breach(day, loss / var if var > 0 else None, *shown))
    return rows


def _evidence(pairing: Pairing, validation: Validation) -> dict[str, Any] | None:
    """Return the charts of the VaR that decides the Basel zone, and the breaches of every VaR."""
    whole = pairing.basel_track
    if not whole or not (track := whole.within(validation.period)).dates.size:
        return None
    of_var = (target for target in pairing.tracks if target.measure == "var")
    tracks = (
        pairing.tracks[each].within(validation.period) for each in sorted(of_var, reverse=True)
    )
    return {
        "target": target_label(*track.series.target),
        "losses": _losses_chart(track),
        "breaches": [
            (target_label(*each.series.target), _tally(each), _breaches(each))
            for each in tracks
            if np.isfinite(each.series.value).any()
        ],
        "zones": _zone_chart(whole),
        "years": _years(whole, validation),
    }


def write_validation(validation: Validation, path: Path) -> None:
    page = render(
        "validation.html",
        validation=validation,
        evidence=[(pairing, _evidence(pairing, validation)) for pairing in validation.pairings],
        ranking=validation.ranking().to_dicts(),
        tests=tomllib.loads(asset("tests.toml")),
        chance=p_value_text,
        drawing=drawing,
        least_days=LEAST_DAYS,
    )
    write_atomically(path, page)

"""The ensemble's gain over gjr-st, and its place among the rivals of Amendola and others (2026).

python -m benchmarks.forecast_gain FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

import tailcast
from benchmarks.common import check, finish
from benchmarks.field import Index, forecasts, fz0, gain, read_field
from tailcast.core.models.defaults import DEFAULT_MODELS

# The inputs of each case, and the gain that it must reach.
_CASES = {
    "closes": ((), 1.8),
    "ranges": (("range",), 3.0),
    "ranges and implied": (("range", "implied"), 3.7),
}
Tables = dict[str, pl.DataFrame]


def _gains(label: str, ours: Tables, base: Tables) -> list[float]:
    gains = [gain(ours[name], base[name]) for name in ours]
    print(
        f"{label}: gain {np.mean(gains):.2f}, from {min(gains):.2f} to {max(gains):.2f}, ahead in "
        f"{np.sum(np.array(gains) > 0)} of {len(gains)}"
    )
    return gains


def _hit_rates(tables: Tables) -> tuple[float, float, float]:
    """Of 99% VaR in percent: on all days, and on the quarters where it is lowest and highest."""
    var = pl.col("var 0.99")
    hit = 100 * (pl.col("loss") > var)
    quarters = {"calm": var < var.quantile(0.25), "wild": var > var.quantile(0.75)}
    rates = [
        table.select(
            hit.mean(), **{name: hit.filter(days).mean() for name, days in quarters.items()}
        )
        for table in tables.values()
    ]
    return pl.concat(rates).mean().row(0)


def _against_defaults(ours: Tables, rivals: dict[str, Tables]) -> None:
    for measure, level, score in (
        ("es", 0.975, "log"),
        ("var", 0.99, "linear"),
        ("expectile", 0.99855, "quadratic"),
    ):
        outside, ratios = 0, []
        for market, table in ours.items():
            entries = {"ensemble": table} | {name: rivals[name][market] for name in rivals}
            given = {
                kind: {name: rows[f"{kind} {level}"] for name, rows in entries.items()}
                for kind in ({measure, "var"} if measure == "es" else {measure})
            }
            scores = tailcast.compare(-table["loss"], level=level, **given).scores
            own, base = (
                scores.filter(measure=measure, score=score, model=name).row(0, named=True)
                for name in ("ensemble", "gjr-st")
            )
            outside += not own["in_confidence_set"]
            ratios.append(own["mean_score"] / base["mean_score"])
        check(f"{measure}, markets where it is outside the 90% confidence set", outside, most=0)
        if measure != "es":
            check(f"{measure}, its score over that of gjr-st", float(np.mean(ratios)), most=1)


def _amendola(folder: Path, sp500: Index) -> None:
    theirs, inputs = (
        pl.read_csv(folder / f"records/amendola_sp500_{name}.csv", try_parse_dates=True)
        for name in ("forecasts", "inputs")
    )
    losses = -100 * theirs["return"].to_numpy()
    rivals = [
        fz0(
            losses, -100 * theirs[name].to_numpy(), -100 * theirs[f"es{name[3:]}"].to_numpy()
        ).mean()
        for name in theirs.columns
        if name.startswith("var_")
    ]
    ours = pl.DataFrame({"date": sp500.dates, **sp500.inputs}).drop("realized")
    table = inputs.join(ours, "date", "left", maintain_order="left").fill_null(np.nan)
    index = Index(
        table["date"].to_numpy(),
        -100 * table["r_t"].to_numpy(),
        {
            name: table[column].to_numpy()
            for name, column in {
                "realized": "rvol5",
                "range": "range",
                "implied": "implied",
            }.items()
        },
    )
    # The members' shares on a day with a realized measure were chosen with these days in view.
    for use in ((), ("range",), ("range", "implied"), ("realized",)):
        rows = theirs.select("date").join(
            forecasts(index, "ensemble", use), "date", maintain_order="left"
        )
        score = fz0(losses, rows["var 0.975"].to_numpy(), rows["es 0.975"].to_numpy()).mean()
        place = 1 + np.sum(np.array(rivals) < score)
        print(f"Amendola, {' and '.join(use) or 'closes'}: {score:.3f}, place {place}")
        if use == ("realized",):
            check("Amendola, with their realized measure", score, most=1.03)


def main() -> None:
    folder = Path(sys.argv[1])
    field = read_field(folder)

    def run(model: str, use: tuple[str, ...] = ()) -> Tables:
        return {name: forecasts(index, model, use) for name, index in field.items()}

    rivals = {name: run(name) for name in DEFAULT_MODELS if name not in ("pooled", "tgarch-st")}
    base, results = rivals["gjr-st"], {}
    for label, (use, least) in _CASES.items():
        results[label] = run("ensemble", use)
        gains = _gains(label, results[label], base)
        check(f"{label}, gain", float(np.mean(gains)), least=least)
        if label == "ranges":
            check("ranges, markets ahead", sum(each > 0 for each in gains), least=len(gains) - 1)
    measured = {name: index for name, index in field.items() if "realized" in index.inputs}
    for use in (("range",), ("range", "realized")):
        ours = {name: forecasts(index, "ensemble", use) for name, index in measured.items()}
        _gains(f"{' and '.join(use)}, where there is a realized measure", ours, base)
    _against_defaults(results["ranges"], rivals)
    released = {
        name: forecasts(index, "ensemble", (), whole=True, members=list(rivals))
        for name, index in field.items()
    }
    _gains("the ten other models, weighted by their scores", released, base)
    rates = {
        label: _hit_rates(tables) for label, tables in {"ten models": released, **results}.items()
    }
    for label, (overall, calm, wild) in rates.items():
        print(f"{label}: 99% hits on {overall:.2f}% of days, {calm:.2f}% calm, {wild:.2f}% wild")
    check("ranges, distance of the hit rate from 1%", abs(rates["ranges"][0] - 1), most=0.2)
    before, after = (abs(rates[label][1] - rates[label][2]) for label in ("ten models", "ranges"))
    check("ranges, the gap between calm and wild over that of the ten", after / before, most=2 / 3)
    _amendola(folder, field["sp500"])
    finish()


if __name__ == "__main__":
    main()

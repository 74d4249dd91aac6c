"""What is held of a release: its names, its stored settings and its forecasts.

Each JSON file beside this one was recorded once, by running these on that release.
"""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import numpy as np

import tailcast

SHORT = {"burn_in": 2000, "draws": 4000}
GARCH = [f"{kind}-{law}" for kind in ("garch", "gjr", "igarch") for law in ("n", "t", "st")]
EXACT = {
    **{name: (name, {}) for name in ("hs-100", "riskmetrics", *GARCH, "gjr-t-fhs", "gjr-st-evt")},
    "decay": ("riskmetrics", {"decay": 0.97, "expanding": True}),
    "orders": ("gjr-t", {"arch_lags": 2, "leverage_lags": 2, "garch_lags": 2, "mean": "constant"}),
    "weekly": ("igarch-st-evt", {"mean": "ar1", "refit": "weekly", "tail_share": 0.2}),
    "ten-days": ("gjr-st", {"mean": "ar1", "horizon": 10, "paths": 2000}),
    "ten-days-fhs": ("garch-t-fhs", {"horizon": 10, "paths": 2000, "garch_lags": 2}),
    **{name: (name, {}) for name in ("caviar-sav", "caviar-adaptive", "caviar-tig", "caviar-tx")},
    "msgarch-n": ("msgarch-n", {}),
    "msgjr-st": ("msgjr-st", {"shape": "separate"}),
    "ensemble": ("ensemble", {"members": ["hs-100", "riskmetrics", "gjr-t"], "sharpness": 5}),
    **{name: (name, {}) for name in ("egarch-t", "aparch-st", "ngarch-ged", "tgarch-jsu-evt")},
    **{name: (name, {}) for name in ("pooled", "escaviar-as", "gas-1f")},
    # The second release's default, which anyone who names these members keeps.
    "lead": ("ensemble", {"members": ["pooled", "tgarch-st", "gjr-st"]}),
}
SAMPLED = {
    "gjr-t-mcmc": ("gjr-t-mcmc", SHORT | {"mean": "constant", "prior_nu_mean": 10}),
    "censored": ("garch-st-mcmc", SHORT | {"posterior_share": 0.5, "risk": "posterior_mean"}),
    "caviar-t-mcmc": ("caviar-t-mcmc", SHORT),
    "msgarch-t-mcmc": ("msgarch-t-mcmc", SHORT),
    "smr": ("smr", SHORT),
    "bma": ("bma", {"draws": 2000}),
    "bma-censored": ("bma-censored", {"draws": 2000, "members": [[1, 1, 1], [1, 0, 1]]}),
}
CASES = EXACT | SAMPLED


def forecasts(case):
    """Three days of September 2008, on the S&P 500 that `arch` ships."""
    from arch.data import nasdaq, sp500

    ours, other = (100 * np.log(each.load()["Close"]).diff()[1940:2442] for each in (sp500, nasdaq))
    model, options = CASES[case]
    if model == "caviar-tx":
        options = {"threshold_returns": other}
    table = tailcast.forecast(ours, model, window=500, **options)
    names = [name for name in ("value", "horizon_value", "volatility", "pit") if name in table]
    return {"columns": table.columns, **{name: table[name].to_list() for name in names}}


def variants():
    from tailcast.tasks.settings.schema import Settings

    listed = {f"case {case}": {"model": name, **more} for case, (name, more) in CASES.items()}
    return Settings(variants=listed, seed=7)


def names():
    """Every public name, by where it is used. Argument lists keep their order and defaults."""
    import typer.main

    from tailcast._cli.main import app
    from tailcast.core.models import registry
    from tailcast.flows import pipeline
    from tailcast.tasks.settings.schema import Settings

    found = {"python": list(tailcast.__all__)}
    functions = [getattr(tailcast, name) for name in tailcast.__all__]
    for function in filter(
        inspect.isfunction, [*functions, pipeline.daily.fn, pipeline.backfill.fn]
    ):
        found[f"function {function.__name__}"] = [
            f"{item.name}={item.default!r}"
            + f" at {place}" * (item.kind != item.KEYWORD_ONLY and item.kind != item.VAR_KEYWORD)
            for place, item in enumerate(inspect.signature(function).parameters.values())
        ]
    for kind in filter(dataclasses.is_dataclass, functions):
        found[f"class {kind.__name__}"] = [item.name for item in dataclasses.fields(kind)]
    for name, command in typer.main.get_command(app).commands.items():
        found[f"command {name}"] = [flag for item in command.params for flag in item.opts]
    schema = Settings.model_json_schema()
    found["settings"] = list(schema["properties"])
    for key, described in schema["properties"].items():
        for name, section in schema["$defs"].items():
            if f'/{name}"' in json.dumps(described):
                found[f"settings {key}"] = list(section["properties"])
    for name in registry.known_names():
        found[f"model {name}"] = list(registry.option_names(name))
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "store").mkdir()
        (Path(folder) / "store/format.json").write_text('{"format": 1}')
        with tailcast.connect(folder) as connection:
            for (table,) in connection.sql("SHOW TABLES").fetchall():
                columns = connection.sql(f"DESCRIBE {table}").fetchall()
                found[f"table {table}"] = [
                    f"{row[0]} {row[1]} at {at}" for at, row in enumerate(columns)
                ]
    return found

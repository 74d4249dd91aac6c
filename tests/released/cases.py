"""The models whose stored settings and forecasts are held in `numbers.json`.

After a correction that moves a model's numbers, `python -m tests.released.cases` records them anew.
"""

import json
from pathlib import Path

import numpy as np

import tailcast
from tailcast.tasks.forecasting.history import settings_text
from tailcast.tasks.settings.schema import Settings

NUMBERS = Path(__file__).with_name("numbers.json")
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
    "learned": ("learned", {}),
    "lead": ("ensemble", {}),
    "pooled-lead": ("ensemble", {"members": ["pooled", "tgarch-st", "gjr-st"]}),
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
    return {name: table[name].to_list() for name in names}


def stored_settings(case):
    model, options = CASES[case]
    settings = Settings(variants={"case": {"model": model, **options}}, seed=7)
    resolved = settings.resolve("case")
    return settings_text(resolved, resolved.supported(settings.targets))


if __name__ == "__main__":
    lines = (
        f"{json.dumps(case)}: "
        + json.dumps({"settings": stored_settings(case), "forecasts": forecasts(case)})
        for case in CASES
    )
    NUMBERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")

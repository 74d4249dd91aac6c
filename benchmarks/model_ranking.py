"""Every family's gain over gjr-st, and its cost, as the rows of the manual's table.

python -m benchmarks.model_ranking FOLDER [MODEL ...]

A model that forecasts VaR alone is given the ratio of ES to VaR that gjr-st has on the day.
"""

import sys
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.field import forecasts, gain, read_field

_DAILY = (
    "gjr-st ensemble ensemble+range ensemble+range+implied learned learned+range "
    "learned+range+implied pooled pooled+range "
    "pooled+range+implied tgarch-st tgarch-st+range hs-250 riskmetrics garch-n garch-t igarch-t "
    "gjr-n gjr-t gjr-t-fhs gjr-st-evt egarch-st"
)
# These are refitted monthly, which keeps the whole run to about half an hour.
_MONTHLY = (
    "gjr-st aparch-st ngarch-st gjr-ged gjr-jsu realgarch-st+range escaviar-as "
    "escaviar-as+range escaviar-t+range gas-1f caviar-as caviar-t msgarch-t msgjr-st gjr-t-mcmc "
    "bma"
)
_REFITS = {"daily": (_DAILY, "1d"), "monthly": (_MONTHLY, "1mo"), "yearly": ("gjr-st smr", "1y")}


def main() -> None:
    field = read_field(Path(sys.argv[1]))
    levels = {"es": [0.975]}
    base = {name: forecasts(index, "gjr-st", (), levels=levels) for name, index in field.items()}
    first = next(iter(field.values()))
    for refit, (cases, span) in _REFITS.items():
        for case in (case for case in cases.split() if case in (sys.argv[2:] or [case])):
            model, *use = case.split("+")
            options = {"levels": {"var": [0.975]} if model.startswith("caviar") else levels}
            options |= {"refit": refit} if refit != "daily" else {}
            # Compiling is no part of the cost.
            forecasts(first.tail(505), model, use, **options)
            start = time.process_time()
            tables = {
                name: forecasts(index, model, use, **options) for name, index in field.items()
            }
            seconds, fits, failed = time.process_time() - start, 0, 0
            for name, table in tables.items():
                if "es 0.975" not in table.columns:
                    ratio = base[name]["es 0.975"] / base[name]["var 0.975"]
                    tables[name] = table.with_columns(
                        (pl.col("var 0.975") * ratio).alias("es 0.975")
                    )
                fits += table["date"].dt.truncate(span).n_unique()
                failed += table.height - (table["var 0.975"] > 0).sum()
            mean = np.mean([gain(tables[name], base[name]) for name in field])
            cells = [f"`{model}`", ", ".join(use) or "closes", refit, f"{mean:.1f}"]
            print(f"| {' | '.join(cells)} | {1000 * seconds / fits:.2g} | {failed} |", flush=True)


if __name__ == "__main__":
    main()

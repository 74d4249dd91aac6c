"""The gains of the pretrained models before 2015, each year by weights that never saw it.

python -m benchmarks.earlier_years FOLDER

The folder is that of `field`, and the indices have their highs and lows.
"""

import sys
from datetime import date
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.field import forecasts, gain, read_field

_STARTS = [date(year, 1, 1) for year in (2001, 2008, 2010, 2015)]


def main(folder: Path) -> None:
    indices, options = read_field(folder).values(), {"since": _STARTS[0], "levels": {"es": [0.975]}}
    rivals = [forecasts(index, "gjr-st", (), **options) for index in indices]
    for model in ("ensemble", "learned", "pooled"):
        tables = [forecasts(index, model, ["range"], **options) for index in indices]
        gains = (
            [
                gain(table.filter(pl.col("date") < stop), rival, start)
                for table, rival in zip(tables, rivals, strict=True)
            ]
            for start, stop in pairwise(_STARTS)
        )
        print(f"| `{model}` | {' | '.join(f'{np.mean(each):.1f}' for each in gains)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

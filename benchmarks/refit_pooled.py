"""Fit the pooled model's coefficients to all indices, and write a file for each vintage.

python -m benchmarks.refit_pooled FOLDER
"""

import sys
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

import numpy as np
from scipy import optimize, special

from benchmarks.field import Index, read_field
from tailcast.core.arrays import Floats
from tailcast.core.forecasting.inputs import RANGE, prepare
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.empirical import Empirical
from tailcast.core.laws.measures import risk_measures
from tailcast.core.laws.skewed_student import SkewedStudent
from tailcast.core.models.pooled.terms import FLOOR, FLOOR_TERM, implied_terms, price_terms
from tailcast.core.models.vintages import Vintage

# The first year of each vintage's days, and the year after their last.
YEARS = {
    Vintage.LATEST: ("1990", "2010"),
    Vintage.BEFORE_2008: ("1990", "2008"),
    Vintage.FROM_2008: ("2008", "2015"),
}
_FIRST_ORIGIN, _TAIL = 499, 0.025
# Of the score's kink, as a share of ES; and about how many volatilities ES is.
_SMOOTHING, _ES_MULTIPLE = 0.03, 2.6
_MATCHED = [
    *(Target("var", level) for level in (0.95, 0.975, 0.99, 0.995, 0.999)),
    Target("es", 0.975),
]


def _sample(
    field: dict[str, Index], vintage: Vintage, with_ranges: bool, with_implied: bool
) -> tuple[list[str], Floats, Floats]:
    """The terms' names, their values and the next losses, all over each day's slow average."""
    rows, (first, stop) = [], map(np.datetime64, YEARS[vintage])
    for dates, losses, inputs in field.values():
        size = prepare(["size"], [RANGE] * with_ranges, losses, inputs)["size"]
        terms, implied = price_terms(losses, size), np.nan_to_num(inputs["implied"])
        usable = (dates >= first) & np.append(dates[1:] < stop, False)
        usable[:_FIRST_ORIGIN] = False
        if with_ranges:
            usable &= np.isfinite(inputs[RANGE])
        if with_implied:
            terms |= implied_terms(losses, size, implied)
            usable &= (implied > 0) & (np.cumsum(implied > 0) >= 60)
        table = np.column_stack([*terms.values(), np.roll(losses, -1)])
        rows.append(table[usable] / terms["size_0.998"][usable, None])
    table = np.vstack(rows)
    return list(terms), table[:, :-1], table[:, -1]


def _fit(names: list[str], terms: Floats, losses: Floats) -> tuple[Floats, Floats]:
    """The weights of ES by the least mean FZ0 score, and each loss over its ES."""
    floor = FLOOR * _ES_MULTIPLE * terms[:, names.index(FLOOR_TERM)]

    def score(point: Floats) -> tuple[float, Floats]:
        raw, ratio = terms @ point[:-1], point[-1]
        es = np.maximum(raw, floor)
        excess = (losses / es - ratio) / _SMOOTHING
        hit = special.expit(excess) / _TAIL
        value = _SMOOTHING * np.logaddexp(0, excess) / _TAIL + ratio + np.log(es)
        slopes = terms.T @ ((1 - hit * losses / es) / es * (raw > floor)) / losses.size
        return value.mean(), np.append(slopes, 1 - hit.mean())

    start = np.append(_ES_MULTIPLE * (np.array(names) == "size_0.9"), 0.75)
    weights = optimize.minimize(score, start, jac=True, method="BFGS", tol=1e-7).x[:-1]
    return weights, losses / np.maximum(terms @ weights, floor)


def _fit_law(errors: Floats) -> tuple[float, float, float]:
    """The volatility, nu and skew whose tail, and less strictly whose spread, match the errors'."""
    found = risk_measures(Empirical(errors[None], np.array([errors.size])), _MATCHED)[0]

    def misfit(point: Floats) -> Floats:
        law = SkewedStudent.of_rows(point[1:, None])
        tail = np.log(point[0] * risk_measures(law, _MATCHED)[0] / found)
        return np.append(tail, 0.5 * np.log(point[0] / errors.std()))

    bounds = ([0.1, 3, 0.5], [1, 50, 2])
    return tuple(optimize.least_squares(misfit, [0.4, 8, 1.1], bounds=bounds).x)


def _file(field: dict[str, Index], vintage: Vintage) -> Iterator[str]:
    sets, errors = {}, []
    for base in ("closes", "ranges"):
        for ending in ("", "_and_implied"):
            names, terms, losses = _sample(field, vintage, base == "ranges", bool(ending))
            weights, own = _fit(names, terms, losses)
            sets[base + ending] = dict(zip(names, weights, strict=True))
            errors.append(own)
    volatility, nu, skew = _fit_law(np.concatenate(errors))
    first, stop = map(int, YEARS[vintage])
    yield f"# Made by benchmarks.refit_pooled from {len(field)} indices, {first} to {stop - 1}."
    yield f"\n[law]\nnu = {nu:.3f}\nskew = {skew:.4f}"
    for name, weights in sets.items():
        yield f"\n[{name}]"
        for term, weight in weights.items():
            yield f'"{term}" = {volatility * weight:.4f}'


def main() -> None:
    field, folder = read_field(Path(sys.argv[1])), Path(str(files("tailcast.core.models.pooled")))
    for vintage in Vintage:
        (folder / f"coefficients-{vintage}.toml").write_text(
            "\n".join(_file(field, vintage)) + "\n"
        )


if __name__ == "__main__":
    main()

"""A program or workspace from a release keeps working, and a named model keeps its numbers."""

import json
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from packaging.version import Version

import tailcast
from tailcast.tasks.forecasting.history import settings_text
from tests.manual import ROOT
from tests.released import cases

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}
# The stored forecasts of these are computed again. `caviar-tx` read a close from after its origin,
# and the other two often failed to converge.
CORRECTED = {
    "first": {"case msgarch-t-mcmc", "case smr", "case caviar-tx"},
    "second": {"case caviar-tx"},
}
# On these days the first release's `smr` chain sat in a minor mode, and was a fifth too high.
FORECASTS = [
    (name, case)
    for name, release in sorted(RELEASES.items())
    for case in release["forecasts"]
    if (name, case) != ("first", "smr")
]
names_now, forecasts_now = cache(cases.names), cache(cases.forecasts)


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_the_version_is_above_a_releases(release):
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert stated == tailcast.__version__
    assert Version(stated) > Version(RELEASES[release]["version"])


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_every_released_name_is_still_there(release):
    then, now = RELEASES[release]["names"], names_now()
    missing = {place: set(names) - set(now.get(place, ())) for place, names in then.items()}
    assert {place: names for place, names in missing.items() if names} == {}
    assert set(then) <= set(now)


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_only_corrected_forecasts_are_stale(release):
    """Stored fingerprints include these texts, so any other would recompute a workspace."""
    settings = cases.variants()
    for name, text in RELEASES[release]["settings"].items():
        model = settings.resolve(name)
        is_stale = settings_text(model, model.supported(settings.targets)) != text
        assert is_stale == (name in CORRECTED[release]), name


@pytest.mark.parametrize(("release", "case"), FORECASTS)
def test_a_model_gives_its_released_forecasts(release, case):
    then, now = dict(RELEASES[release]["forecasts"][case]), forecasts_now(case)
    columns = then.pop("columns")
    assert now["columns"][: len(columns)] == columns
    # Another processor rounds differently, and a short chain then takes another path.
    tolerance = 0.12 if case in cases.SAMPLED else 1e-6
    for column, values in then.items():
        ours, theirs = np.array([now[column], values], dtype=float)
        assert ours == pytest.approx(theirs, rel=tolerance, nan_ok=True), column

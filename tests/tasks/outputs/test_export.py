"""Every table as Parquet, in a folder and on an S3 server on loopback."""

import json
import shutil
import subprocess
import sys

import httpx
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pyarrow import fs, parquet

from tailcast.tasks.outputs import export
from tests.manual import examples
from tests.support import add_prices, configure, free_port, query, recent_prices, wait_for

PRICES = recent_prices(130)
MODELS = 'models = ["hs-100"]\n'


@pytest.fixture(scope="module")
def s3_port():
    command = [
        sys.executable,
        "-m",
        "moto.server",
        "-H",
        "127.0.0.1",
        "-p",
        str(port := free_port()),
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:

        def has_bucket():
            try:
                return httpx.put(f"http://127.0.0.1:{port}/risk", trust_env=False).is_success
            except httpx.TransportError:
                return False

        try:
            wait_for(has_bucket, 60)
            yield port
        finally:
            process.kill()


def s3_address(port, place):
    options = f"scheme=http&endpoint_override=127.0.0.1:{port}&region=us-east-1"
    return f"s3://someone:hush@{place}?{options}"


@pytest.fixture(params=["folder", "s3"])
def destination(request, tmp_path):
    if request.param == "folder":
        return str(tmp_path / "shared tables")
    return s3_address(request.getfixturevalue("s3_port"), f"risk/{tmp_path.name}")


def opened(destination):
    return (
        fs.FileSystem.from_uri(destination)
        if "://" in destination
        else (fs.LocalFileSystem(), destination)
    )


def latest(destination, table):
    filesystem, folder = opened(destination)
    pointer = json.loads(filesystem.open_input_stream(f"{folder}/latest.json").read())
    path = f"{folder}/{pointer['publication']}/{table}.parquet"
    return pl.DataFrame(parquet.read_table(path, filesystem=filesystem))


def entries(destination):
    filesystem, folder = opened(destination)
    return sorted(each.base_name for each in filesystem.get_file_info(fs.FileSelector(folder)))


def test_every_table_is_exported_as_it_is_published(store, run, destination):
    configure(store, MODELS + "portfolios.fund.positions = { index = 1e6 }\nwindow = 100")
    add_prices(store, "index", PRICES)
    run("daily")
    result = run("export", destination)
    assert (result.returncode, "hush" in result.stdout) == (0, False)
    for table in query(store, "SHOW TABLES")["name"]:
        expected, found = query(store, f"FROM {table}"), latest(destination, table)
        assert_frame_equal(found, expected, check_row_order=table in ("fits",), check_dtypes=False)
    assert latest(destination, "portfolio_risk").height > 100


def test_an_export_that_breaks_off_shows_nothing_and_is_an_alert(
    store, run, destination, server, monkeypatch, forecasts_only
):
    server.answer = lambda _: (200, {}, "")
    configure(store, f'{MODELS}export = "{destination}"\nalerts.webhook = "{server.url}"')
    add_prices(store, "index", PRICES[:-1])
    assert run("daily").returncode == 0
    add_prices(store, "index", PRICES)
    real = parquet.ParquetWriter

    def until_prices(path, *more, **options):
        if path.endswith("/prices.parquet"):
            raise OSError("the connection was lost")
        return real(path, *more, **options)

    with monkeypatch.context() as patch:
        patch.setattr(export.parquet, "ParquetWriter", until_prices)
        result = run("daily")
    assert (result.returncode, "connection was lost" in result.stderr) == (1, True)
    assert latest(destination, "forecasts")["origin"].max() == PRICES["date"][-2]
    assert query(store, "SELECT max(origin) FROM forecasts").item() == PRICES["date"][-1]
    assert b"connection was lost" in server.requests[-1].body
    told = run("status").stdout
    assert "connection was lost" in told
    assert "hush" not in f"{told} {result.stderr} {server.requests[-1].body}"

    assert run("daily").returncode == 0
    assert latest(destination, "forecasts")["origin"].max() == PRICES["date"][-1]
    assert "connection was lost" not in run("status").stdout
    assert len(entries(destination)) == 3


def test_a_backfills_failed_export_is_an_alert_too(store, run, s3_port, forecasts_only):
    configure(store, f'{MODELS}export = "{s3_address(s3_port, "no-such-bucket/tables")}"')
    add_prices(store, "index", PRICES)
    result = run("backfill")
    assert (result.returncode, "hush" in result.stderr) == (1, False)
    assert "no-such-bucket" in query(store, "FROM alerts WHERE market = 'export'")["message"].item()


def test_three_publications_stay_and_other_files_are_left_alone(store, cli, tmp_path):
    add_prices(store, "index", PRICES)
    (tmp_path / "out/publication-of-ours").mkdir(parents=True)
    for _ in range(4):
        assert cli("export", "out").returncode == 0
    names = entries(str(tmp_path / "out"))
    assert (len(names), names[0], names[-1]) == (5, "latest.json", "publication-of-ours")


def test_a_copy_of_the_workspace_does_not_take_over_its_export(store, cli, tmp_path):
    assert cli("export", "out").returncode == 0
    shutil.copytree(store.root, tmp_path / "copy")
    assert "not this workspace's" in cli("export", "out", "--workspace", "copy").stderr


def test_the_manuals_reader_gets_the_newest_tables(store, cli, tmp_path):
    add_prices(store, "index", PRICES)
    cli("export", "out")
    names = {}
    (text,) = examples("other-tools", "python")
    exec(text.replace("s3://risk/tailcast", str(tmp_path / "out")), names)
    assert names["prices"].num_rows == PRICES.height


@pytest.mark.parametrize(
    ("place", "told"),
    [
        ("workspace/store/tables", "belongs to the workspace"),
        ("workspace/inbox", "reads its closes"),
        ("theirs", "not this workspace's"),
        ("nowhere://someone:hush@place", "cannot use that address"),
        ("s3:/someone:hush@risk/tables", "cannot use that address"),
        ("s3://someone:hush[@risk/tables", "cannot use that address"),
        ("s3://${NO_SUCH_KEY}@risk", "NO_SUCH_KEY"),
        ("", "Name a folder"),
    ],
)
def test_a_place_that_cannot_take_the_tables_is_refused(store, cli, tmp_path, place, told):
    configure(store, 'markets.index = { source = "file", path = "inbox" }')
    (theirs := tmp_path / "theirs").mkdir()
    (theirs / "latest.json").write_text('{"workspace": "another"}')
    result = cli("export", place)
    assert (result.returncode, told in result.stderr, "hush" in result.stderr) == (2, True, False)
    assert not [*tmp_path.rglob("publication-*")]

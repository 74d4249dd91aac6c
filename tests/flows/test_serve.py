import json
import signal
import subprocess
from contextlib import suppress

import httpx

from tests.support import (
    add_prices,
    command,
    configure,
    free_port,
    query,
    run_command,
    servers_of,
    simulated_prices,
    wait_for,
)


def test_a_schedule_fetches_publishes_and_alerts_and_a_backfill_can_be_launched(store, server):
    closes = simulated_prices(400)
    add_prices(store, "index", closes[:390])
    server.answer = lambda _: (200, {}, closes.write_csv())
    configure(
        store,
        f"""
        models = ["hs-100"]
        [[schedules]]
        cron = "* * * * * */20"
        timezone = "Asia/Tokyo"
        [markets.index]
        source = "url"
        url = "{server.url}/prices"
        [alerts]
        webhook = "{server.url}/hook"
        """,
    )
    port = free_port()
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False)

    def listed(kind, **body):
        with suppress(httpx.TransportError):
            return client.post(f"/api/{kind}/filter", json=body).json()

    with (
        client,
        subprocess.Popen(
            command(store, "serve", "--port", port), stderr=subprocess.DEVNULL
        ) as serving,
    ):
        try:
            (artifact, *_) = wait_for(lambda: listed("artifacts"))
            assert json.loads(artifact["data"])[0]["origin"] == str(closes["date"][-1])
            assert (
                query(store, "SELECT max(origin) FROM latest_forecasts").item()
                == closes["date"][-1]
            )
            assert "stale_feed" in [
                json.loads(request.body)["kind"] for request in server.requests if request.body
            ]
            alerts = {"event": {"prefix": ["tailcast.alert."]}}
            wait_for(lambda: listed("events", filter=alerts)["events"])
            assert "<html" in client.get("/", follow_redirects=True).text
            assert "already being served" in run_command(store, "serve").stderr

            deployment = client.get("/api/deployments/name/backfill/workspace").json()["id"]
            parameters = {
                "first": "2015-06-01",
                "last": "2015-06-05",
                "markets": ["index"],
                "models": ["hs-25"],
            }
            client.post(
                f"/api/deployments/{deployment}/create_flow_run", json={"parameters": parameters}
            ).raise_for_status()
            wait_for(
                lambda: query(store, "FROM models WHERE model = 'hs-25' AND origins = 5").height
            )
        finally:
            serving.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                serving.wait(60)
            serving.kill()
    wait_for(lambda: not servers_of(store))

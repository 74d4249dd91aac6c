"""Registering the flows as deployments and running them on schedule."""

from typing import Any

from prefect import serve
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from tailcast.flows.pipeline import backfill, daily
from tailcast.tasks import InputError, Store
from tailcast.tasks.settings import Settings


def schedules(settings: Settings) -> list[Any]:
    try:
        return [Cron(item.cron, timezone=item.timezone) for item in settings.schedules]
    except ValueError as error:
        raise InputError(
            f"A schedule in tailcast.toml is not valid ({error}). Write it like "
            '"30 18 * * 1-5": minute, hour, day, month, weekday.'
        ) from None


def serve_workspace(store: Store, settings: Settings) -> None:
    """Runs until interrupted. The deployments are named after the workspace's folder."""
    name = "".join(sign if sign.isalnum() else "-" for sign in store.root.name) or "workspace"
    common: dict[str, Any] = {
        "parameters": {"workspace": str(store.root)},
        "entrypoint_type": EntrypointType.MODULE_PATH,
    }
    one_at_a_time = ConcurrencyLimitConfig(
        limit=1, collision_strategy=ConcurrencyLimitStrategy.ENQUEUE
    )
    deployments: list[Any] = [
        daily.to_deployment(
            name, schedules=schedules(settings), concurrency_limit=one_at_a_time, **common
        ),
        backfill.to_deployment(name, **common),
    ]
    serve(*deployments, print_starting_message=False)

"""Registering the flows as deployments and running them on schedule."""

import asyncio
import hashlib
import os
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from filelock import FileLock
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.exceptions import ObjectNotFound, TerminationSignal
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Cancelled, Crashed
from prefect.types.entrypoint import EntrypointType

from tailcast.flows import SERVED_WORKSPACE, SERVING_PROCESS
from tailcast.flows.pipeline import backfill, daily
from tailcast.tasks.errors import RunError, SetupError
from tailcast.tasks.outputs.status.timeliness import has_missed_a_run
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.shared import shared_file
from tailcast.tasks.settings.workspace import open_workspace

_TAG = "tailcast-workspace:"
_PATH_VARIABLES = ("TAILCAST_CACHE", "PYTHONPATH", "SSL_CERT_FILE", "PREFECT_HOME")


def schedules(settings: Settings) -> list[Any]:
    try:
        return [Cron(item.cron, timezone=item.timezone) for item in settings.schedules]
    except ValueError as error:
        raise SetupError(
            f"A schedule in tailcast.toml is not valid ({error}). Write it like "
            '"30 18 * * 1-5": minute, hour, day, month, weekday.'
        ) from None


def deployment_name(
    client: SyncPrefectClient, root: Path, identity: str, shared_server: bool
) -> str:
    """Return the name of the workspace's folder.

    It gets a suffix if another workspace on the server has that name.
    """
    plain = "".join(sign if sign.isalnum() else "-" for sign in root.name) or "workspace"
    if not shared_server:
        return plain
    digest = hashlib.sha256(f"{identity} {root}".encode()).hexdigest()[:8]
    found = {}
    for name in (plain, f"{plain}-{digest}"):
        with suppress(ObjectNotFound):
            found[name] = client.read_deployment_by_name(f"daily/{name}")
    if set(found) != {plain}:
        return max(found, key=len, default=plain)
    theirs = Path(found[plain].parameters.get("workspace", ""))
    tags = {tag for tag in found[plain].tags if tag.startswith(_TAG)}
    same_store = tags == {_TAG + identity}
    # Machines can share a path, and copies an identity. A paused deployment has no one serving it.
    if theirs == root:
        ours = same_store or not tags or found[plain].paused
    else:
        ours = same_store and not theirs.exists()
    return plain if ours else f"{plain}-{digest}"


def _end_leftovers(client: SyncPrefectClient, deployment: UUID) -> bool:
    """End the runs that were missed or cut short, and say whether there were any.

    A workspace is served by one process at a time, and its runs end with it, so none is alive.
    """
    kinds = ["SCHEDULED", "PENDING", "RUNNING", "CANCELLING"]
    overdue = {"expected_start_time": {"before_": datetime.now(UTC)}}
    filters: dict[str, Any] = {
        "deployment_filter": DeploymentFilter.model_validate({"id": {"any_": [deployment]}}),
        "flow_run_filter": FlowRunFilter.model_validate(
            {"state": {"type": {"any_": kinds}}} | overdue
        ),
    }
    cleared: set[UUID] = set()
    while runs := [run for run in client.read_flow_runs(**filters) if run.id not in cleared]:
        for run in runs:
            ending = Crashed if run.start_time else Cancelled
            state: Any = ending(message="`tailcast serve` was not running.")
            client.set_flow_run_state(run.id, state, force=True)
            cleared.add(run.id)
    return bool(cleared)


@contextmanager
def _neutral_folder(root: Path) -> Iterator[None]:
    """Work in the workspace's `prefect` folder during the block.

    A run looks for Tailcast in the working folder first, where a checkout would shadow it.
    """
    for name in filter(os.environ.get, _PATH_VARIABLES):
        paths = (Path(part).expanduser().absolute() for part in os.environ[name].split(os.pathsep))
        os.environ[name] = os.pathsep.join(map(str, paths))
    (root / "prefect").mkdir(exist_ok=True)
    with chdir(root / "prefect"):
        yield


def register(runner: Runner, root: Path, shared_server: bool) -> str:
    """Register the workspace's deployments, and return their name.

    They have no concurrency limit, whose slot Prefect never frees after a restart. A lock in the
    workspace keeps daily runs apart.
    """
    store, settings = open_workspace(root)
    common: dict[str, Any] = {
        "parameters": {"workspace": str(store.root)},
        "entrypoint_type": EntrypointType.MODULE_PATH,
        "tags": [_TAG + store.identity()],
    }
    # Two workspaces that start together must not both find the name free.
    lock = FileLock(shared_file("deployments.lock")) if shared_server else nullcontext()
    with lock, get_client(sync_client=True) as client:
        name = deployment_name(client, store.root, store.identity(), shared_server)
        deployments: list[Any] = [
            daily.to_deployment(name, schedules=schedules(settings), **common),
            backfill.to_deployment(name, **common),
        ]
        identities: list[Any] = [runner.add_deployment(item) for item in deployments]
        was_cut_short, _ = (_end_leftovers(client, each) for each in identities)
        # A clean stop pauses the deployment, which deletes its queued runs, so none is ever late.
        if was_cut_short or has_missed_a_run(store, settings, datetime.now(UTC)):
            client.create_flow_run_from_deployment(identities[0])
    return name


@contextmanager
def served(root: Path, shared_server: bool) -> Iterator[str]:
    """Yield the deployments' name, and then run them until interrupted."""
    os.environ[SERVING_PROCESS] = str(os.getpid())
    os.environ[SERVED_WORKSPACE] = str(root)
    with _neutral_folder(root), suppress(KeyboardInterrupt, TerminationSignal):
        runner = Runner()
        try:
            yield register(runner, root, shared_server)
            asyncio.run(runner.start())
        except* (httpx.HTTPError, RuntimeError) as group:
            raise RunError(
                f"Serving has stopped, and no run is scheduled ({group.exceptions[0]}). Check "
                "the Prefect server, and start `tailcast serve` again."
            ) from None

"""A private Prefect server on loopback that lives as long as one command.

Prefect's own temporary server hangs on Ctrl-C and can outlive its caller. This module must be
entered before Prefect is imported, because Prefect reads its settings on import.
"""

import base64
import os
import re
import secrets
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from tailcast.flows import NO_TELEMETRY, TEMPORARY_HOME
from tailcast.tasks.errors import RunError, SetupError
from tailcast.tasks.proxies import check_proxies
from tailcast.tasks.settings.shared import shared_slot

_START_SECONDS = 240
# `serve` never stops, so there Prefect deletes old runs by itself.
_WHILE_SERVING = {
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD": "P30D",
}
_NAMES_ADDRESS = re.compile(rb"PREFECT_API_URL|tool\.prefect|^\[api\]|^api\b", re.I | re.M)
_ASK = "import prefect.settings as its; print(its.get_current_settings().api.url or '')"

_IDLE_SERVICES = (
    "CANCELLATION_CLEANUP",
    "EVENT_PERSISTER",
    "FOREMAN",
    "LATE_RUNS",
    "PAUSE_EXPIRATIONS",
    "REPOSSESSOR",
    "SCHEDULER",
    "TASK_RUN_RECORDER",
    "TRIGGERS",
)


def has_shared_server() -> bool:
    """Tell whether Prefect's settings name a server.

    An empty PREFECT_API_URL overrules its files.
    """
    if "PREFECT_API_URL" in os.environ:
        return bool(os.environ["PREFECT_API_URL"])
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml"
    for path in map(Path, (profiles, "prefect.toml", ".env", "pyproject.toml")):
        with suppress(OSError):
            if _NAMES_ADDRESS.search(path.expanduser().read_bytes()):
                # Asked here, Prefect would fix its settings before a private server's are set.
                asked = subprocess.run([sys.executable, "-P", "-c", _ASK], capture_output=True)
                if asked.returncode:
                    raise SetupError(f"Prefect cannot read its settings. Check {path}.")
                os.environ["PREFECT_API_URL"] = asked.stdout.decode().strip()
                return has_shared_server()
    return False


@contextmanager
def prefect_server(
    home: Path,
    meanwhile: Callable[[], None],
    ui_port: int | None = None,
    on_death: Callable[[RunError], None] | None = None,
) -> Iterator[None]:
    """Use the server that Prefect's settings name, or run one in a folder within `home`.

    `meanwhile` runs while the server starts. Only with `ui_port` does it have a UI, a scheduler
    and a lasting history. If it dies within the block, another thread calls `on_death`.
    """
    check_proxies()
    # The log goes to the server alone. The user gets the run's summary, and no tracebacks.
    if "PREFECT_LOGGING_LEVEL" not in os.environ:
        os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
    if has_shared_server():
        _check_reachable()
        meanwhile()
        with _failed_requests_explained("The Prefect server at PREFECT_API_URL", "See its log."):
            yield
        return
    with ExitStack() as stack:
        folder = _lasting_home(home) if ui_port else stack.enter_context(_temporary_home(home))
        database, log = folder / "prefect.db", (folder if ui_port else home) / "server.log"
        # Prefect takes ten seconds to set up a database, so a blank one is kept for new workspaces.
        slot = shared_slot("Prefect's blank database", version("prefect"))
        fresh = not database.exists()
        if blank := fresh and slot.get():
            (draft := folder / "prefect.draft").write_bytes(blank)
            draft.replace(database)
        password = _lasting_password(home) if ui_port else _new_password()
        process, client = stack.enter_context(
            _started(folder, log, ui_port, password, is_set_up=bool(blank))
        )
        meanwhile()
        _wait_until_healthy(process, client, folder, log)
        if fresh and not blank:
            with suppress(sqlite3.Error), closing(sqlite3.connect(database)) as connection:
                slot.put(connection.serialize())
        if on_death:
            stack.enter_context(_watched(process, log, on_death))
        stack.callback(_flush)
        advice = f"Its log is {log}. Check that the disk is not full."
        with _failed_requests_explained("The private Prefect server", advice):
            yield


def _flush() -> None:
    """Send the logs and events that still wait, while the server is there to take them."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogHandler

    APILogHandler().flush()
    EventsWorker.drain_all()


@contextmanager
def _failed_requests_explained(server: str, advice: str) -> Iterator[None]:
    """Turn a failure of Prefect's own requests into a message. Steps handle their own failures."""
    try:
        yield
    except httpx.HTTPError as error:
        cause = type(error).__name__
        if isinstance(error, httpx.HTTPStatusError):
            cause = f"HTTP {error.response.status_code}"
        raise RunError(f"{server} could not record the run ({cause}). {advice}") from None


def password_path(home: Path) -> Path:
    return home / "serve" / "password"


def _new_password() -> str:
    return f"tailcast:{secrets.token_hex(16)}"


def _lasting_password(home: Path) -> str:
    """Return the user's own password for `serve`, or the one that its first start made."""
    if given := os.environ.get("PREFECT_API_AUTH_STRING"):
        return given
    path = password_path(home)
    path.touch(0o600)
    if not path.read_bytes().strip():
        path.write_text(f"{_new_password()}\n")
    return path.read_text().strip()


@contextmanager
def _watched(
    process: subprocess.Popen[bytes], log: Path, on_death: Callable[[RunError], None]
) -> Iterator[None]:
    is_over = threading.Event()

    def watch() -> None:
        while not is_over.wait(0.2):
            if process.poll() is not None:
                on_death(
                    RunError(
                        f"The private Prefect server has died, perhaps for lack of memory; its log "
                        f"is {log}. Finished work is stored, and the same command resumes from it."
                    )
                )
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _check_reachable() -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        try:
            # The health check needs no password, so it would pass with a wrong one.
            client.read_flows(limit=1)
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else 0
            if status in (401, 403):
                raise SetupError(
                    "The Prefect server at PREFECT_API_URL refuses the password. Set "
                    "PREFECT_API_AUTH_STRING to its user:password, or PREFECT_API_KEY to your key."
                ) from None
            raise SetupError(
                f"The Prefect server at PREFECT_API_URL does not answer ({type(error).__name__}). "
                "Start it, or set PREFECT_API_URL to an empty text to let Tailcast run a private "
                "one. The address may come from Prefect's profile."
            ) from None


def _lasting_home(home: Path) -> Path:
    (folder := home / "serve").mkdir(parents=True, exist_ok=True)
    # Whoever can write its database can start runs.
    folder.chmod(0o700)
    return folder


@contextmanager
def _temporary_home(home: Path) -> Iterator[Path]:
    home.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=TEMPORARY_HOME, dir=home, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


@contextmanager
def _started(
    folder: Path, log: Path, ui_port: int | None, password: str, is_set_up: bool
) -> Iterator[tuple[subprocess.Popen[bytes], httpx.Client]]:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", ui_port or 0))
        except OSError as error:
            raise SetupError(
                f"Port {ui_port} cannot be used ({error.strerror}). Give another with --port."
            ) from None
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}/api"
    # Settings meant for another server, such as its database, must not reach this one.
    for name in list(os.environ):
        if name.startswith(("PREFECT_API_", "PREFECT_SERVER_", "PREFECT_PROFILE")):
            del os.environ[name]
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ.update(
        NO_TELEMETRY,
        PREFECT_HOME=str(folder),
        PREFECT_API_URL=url,
        PREFECT_API_AUTH_STRING=password,
        no_proxy=",".join(filter(None, [exempt, "127.0.0.1"])),
    )
    settings = {
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
        "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(not is_set_up),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(folder / "ui"),
        "PREFECT_SERVER_UI_ENABLED": str(bool(ui_port)),
        "PREFECT_SERVER_LOGGING_LEVEL": "WARNING",
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
        "PREFECT_SERVER_API_PORT": str(port),
        "PREFECT_SERVER_API_AUTH_STRING": password,
        # Prefect would put its home into this address unquoted.
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": "sqlite+aiosqlite:///prefect.db",
    }
    if ui_port:
        settings |= _WHILE_SERVING
    else:
        settings |= {f"PREFECT_SERVER_SERVICES_{name}_ENABLED": "false" for name in _IDLE_SERVICES}
        os.environ["PREFECT_LOGGING_TO_API_ENABLED"] = "false"
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tailcast.flows.server_process", str(port)],
            cwd=folder,
            env=os.environ
            | settings
            | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    token = base64.b64encode(password.encode()).decode()
    headers = {"Authorization": f"Basic {token}"}
    with (
        process,
        httpx.Client(base_url=url, headers=headers, trust_env=False) as client,
    ):
        try:
            yield process, client
        finally:
            # Only `serve` has a history to close in good order.
            process.terminate() if ui_port else process.kill()
            with suppress(subprocess.TimeoutExpired):
                process.wait(timeout=5)


def _wait_until_healthy(
    process: subprocess.Popen[bytes], client: httpx.Client, folder: Path, log: Path
) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if client.get("/health").is_success:
                return
        time.sleep(0.02)
    raise RunError(
        f"The private Prefect server did not start; its log is {log}. Check that the disk is not "
        f"full. If its database is damaged, delete {folder}, which holds only Prefect's own "
        "run history."
    )

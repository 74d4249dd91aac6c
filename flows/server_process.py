"""The private Prefect server's own process: `python -m tailcast.flows.server_process PORT`."""

import gc
import os
import shutil
import sys
import threading
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn
from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from tailcast.flows import LOOPBACK, TEMPORARY_HOME
from tailcast.tasks.processes import COLLECT_AFTER


def _only_own_pages(app: ASGIApp, port: int) -> ASGIApp:
    """Refuse what a page of another site makes the user's browser send.

    CORS would only hide the answers, and does not cover WebSockets or a name that is made to
    resolve to this machine.
    """

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            headers = Headers(scope=scope)
            host = headers.get("host", "")
            own = (None, f"http://{host}", f"http://127.0.0.1:{port}", f"http://localhost:{port}")
            if urlsplit(f"//{host}").hostname not in LOOPBACK or headers.get("origin") not in own:
                if scope["type"] == "websocket":
                    return await send({"type": "websocket.close"})
                refusal = PlainTextResponse(f"Open http://127.0.0.1:{port} instead.", 403)
                return await refusal(scope, receive, send)
        return await app(scope, receive, send)

    return guarded


def _end_with_parent() -> None:
    """Wait for the parent to end, then remove any temporary home and exit.

    The input closes when the parent ends, even if it is killed.
    """
    os.read(0, 1)
    if Path.cwd().name.startswith(TEMPORARY_HOME):
        shutil.rmtree(Path.cwd(), ignore_errors=True)
    os._exit(1)


def main(port: int) -> None:
    gc.set_threshold(COLLECT_AFTER)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    from prefect.server.api.server import create_app

    app = _only_own_pages(create_app(final=True), port)
    uvicorn.run(app, host="127.0.0.1", port=port, log_level="warning")


if __name__ == "__main__":
    main(int(sys.argv[1]))

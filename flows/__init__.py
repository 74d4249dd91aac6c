"""The flows, which put the steps of `tailcast.tasks` in order, schedule them and show them."""

import os

# Prefect reads these when it is imported, here or in a server or run that this process starts.
NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
os.environ.update(NO_TELEMETRY)

# The variables by which `serve` tells its runs its process id, and their only workspace.
SERVING_PROCESS, SERVED_WORKSPACE = "TAILCAST_SERVING_PROCESS", "TAILCAST_SERVED_WORKSPACE"

# How the folder of a command's private server begins.
TEMPORARY_HOME = "temporary-"

LOOPBACK = ("127.0.0.1", "localhost", "::1")

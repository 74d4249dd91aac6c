"""The environment's proxy settings, in a form that httpx accepts.

It builds every proxy whatever `no_proxy` says, so one bad setting would stop even Prefect's
requests on loopback.
"""

import os
import re

from tailcast.tasks.errors import SetupError

_SCHEMES = ("http", "https", "socks5", "socks5h")
# An IPv6 range, or an address in brackets, which httpx takes for a host with a bad port.
_UNREADABLE = re.compile(r"(?!.*://)(.*:.*:.*/.*|\[.*)")


def check_proxies() -> None:
    """Rewrite the settings that other programs accept and httpx does not, or else refuse them."""
    for name, value in list(os.environ.items()):
        scheme, mark, address = value.partition("://")
        if name.lower() == "no_proxy":
            hosts = [host for host in value.split(",") if not _UNREADABLE.fullmatch(host.strip())]
            os.environ[name] = ",".join(hosts)
        elif name.lower() in ("http_proxy", "https_proxy", "all_proxy") and mark:
            if scheme.lower() == "socks":
                os.environ[name] = f"socks5://{address}"
            elif scheme.lower() not in _SCHEMES:
                raise SetupError(
                    f"{name} names a kind of proxy that Tailcast cannot use. Unset it, or give an "
                    "address that starts with http:// or socks5://."
                )

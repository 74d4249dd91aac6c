"""What a user waits for: a first demo, which compiles, a later one, and a run with no work."""

import os
import tempfile
from pathlib import Path

from benchmarks.common import check, finish, run_command


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["TAILCAST_CACHE"] = str(folder / "cache")
        first, later = (run_command(folder / workspace, "demo")[0] for workspace in ("a", "b"))
        idle = run_command(folder / "b", "daily")[0]
    print(f"a first demo: {first:.1f} s; a later one: {later:.1f} s; an idle daily: {idle:.1f} s")
    check("the first demo over a later one", first / later, most=2.5)
    finish()


if __name__ == "__main__":
    main()

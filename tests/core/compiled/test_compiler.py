import os
import subprocess
import sys

import pytest

from tests.support import damage

SCRIPT = """
import numpy, tailcast
returns = numpy.random.default_rng(0).standard_t(5, 300)
print(tailcast.forecast(returns, "gjr-t-evt", window=250)["value"].to_list())
"""


@pytest.mark.slow
def test_a_run_that_compiles_equals_one_that_reads_the_cache(tmp_path):
    environment = {**os.environ, "TAILCAST_CACHE": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment) for _ in range(2)
    )
    assert any(tmp_path.glob("kernels-*/*"))
    assert first == second


SMALL_KERNEL = """
import resource, signal, sys, numpy
from tailcast.core.portfolios.holding import _add_rows, weighted
if sys.argv[1] == "full":
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
total = weighted(numpy.ones((2, 1)), numpy.array([2.0, 3.0]))
print(total[0], "read" if _add_rows.stats.cache_hits else "compiled")
"""


def test_a_damaged_or_full_cache_compiles_again(tmp_path):
    def outcome(disk):
        environment = {
            **os.environ,
            "TAILCAST_CACHE": str(tmp_path),
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        command = [sys.executable, "-P", "-c", SMALL_KERNEL, disk]
        return subprocess.check_output(command, env=environment, text=True).strip()

    assert [outcome("full"), outcome("free")] == ["5.0 compiled"] * 2
    (code,) = tmp_path.glob("kernels-*/*")
    damage(code)
    assert [outcome("free"), outcome("free")] == ["5.0 compiled", "5.0 read"]

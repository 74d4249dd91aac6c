import os
import subprocess
import sys

import pytest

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
    assert any(tmp_path.rglob("*.nbc"))
    assert first == second

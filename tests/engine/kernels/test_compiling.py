import os
import subprocess
import sys
from pathlib import Path


def test_a_damaged_kernel_cache_is_made_anew():
    code = "from catcube.engine.kernels.sums import tree_sum; import numpy; print(tree_sum(numpy.ones(3)))"

    def result():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
        return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True).stdout

    first = result()
    for pattern, damage in (("*.nbc", lambda raw: raw[:900] + bytes(900) + raw[1800:]), ("*.nbi", lambda raw: raw[:9])):
        for path in (paths := list(Path("cache").rglob(pattern))):
            path.write_bytes(damage(path.read_bytes()))
        assert paths
        assert result() == first == b"3.0\n"


def test_kernels_that_are_on_disk_run_without_numbas_compiler():
    code = "from catcube.engine.kernels.sums import tree_sum; import numpy, sys;"
    code += "print(tree_sum(numpy.ones(3)), 'numba.np.linalg' in sys.modules)"
    first, second = (subprocess.check_output([sys.executable, "-c", code], text=True).split() for _ in range(2))
    assert first[0] == "3.0" and second == ["3.0", "False"]

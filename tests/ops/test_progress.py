"""A first run says what it compiles."""

import subprocess
import sys

KERNELS = """
from hailgrid.kernel import leaf
@leaf
def twice(value):
    return 2 * value
@leaf
def four_times(value):
    return twice(twice(value))
"""
RUN = "from hailgrid_ops.progress import show_compiling; show_compiling(); import sums; print(sums.four_times(1))"


def test_a_part_is_named_once_and_only_when_it_is_compiled(tmp_path):
    (tmp_path / "sums.py").write_text(KERNELS)
    first, second = (
        subprocess.run([sys.executable, "-c", RUN], cwd=tmp_path, capture_output=True, text=True)
        for _ in range(2)
    )
    assert first.stderr.startswith("Compiling the inner loops of sums. ") and first.stderr.count("\n") == 1
    assert (first.stdout, second.stdout, second.stderr) == ("4\n", "4\n", "")

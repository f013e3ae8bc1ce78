import subprocess
import sys

import pytest

SCRIPT = """
import os, dcsae.forks as forks
forks.cores, parent = lambda: 2, os.getpid()
print(forks.map_in_forks(lambda x: (x * x, os.getpid() != parent), range(3)))
forks.map_in_forks(lambda x: 1 / x, range(3))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_copies_of_the_process_keep_the_order_and_pass_errors_on():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.stdout == "[(0, True), (1, True), (4, True)]\n"
    assert done.stderr.splitlines()[-1].startswith("ZeroDivisionError")


LOST = """
import os, warnings, dcsae.forks as forks
forks.cores, parent = lambda: 2, os.getpid()
with warnings.catch_warnings(record=True) as caught:
    forks.map_in_forks(lambda x: warnings.warn(f"item {x}"), range(2))
print([str(each.message) for each in caught])
print(forks.map_in_forks(lambda x: x if os.getpid() == parent else os._exit(1), range(3)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_warnings_of_the_copies_arrive_and_the_work_of_a_lost_one_is_done_here():
    done = subprocess.run([sys.executable, "-c", LOST], capture_output=True, text=True)
    assert done.stdout == "['item 0', 'item 1']\n[0, 1, 2]\n"

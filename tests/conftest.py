import os

from hypothesis import settings
from hypothesis.internal.conjecture import providers

# Test workers already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Hypothesis also draws constants from whichever of our modules are loaded, so that its examples
# would change with the order of the tests. It has no setting to turn that off.
providers.is_local_module_file = lambda path: False

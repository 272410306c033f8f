import os

# The matrices here are tiny, and the tests already run on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import os
import signal

# The matrices here are tiny, and the tests already run on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell starts a background job with Ctrl-C ignored, and the tests that press it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

pytest_plugins = ["command"]

import os

from hypothesis import settings

# OpenBLAS rounds otherwise on several threads, and the workers whose answers are compared have one.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# Seeded, and with no deadline: the first example of a test may wait for the compiler.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

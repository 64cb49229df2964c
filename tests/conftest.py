from hypothesis import settings

# Seeded, and with no deadline: the first example of a test may wait for the compiler.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

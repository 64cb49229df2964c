from rdvopt.dynamics.ephemerides import written_time  # noqa: F401

"""An old home, until its users import the new one."""

from rdvopt.mission.thrust_history import spent  # noqa: F401

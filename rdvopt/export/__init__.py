"""An answer as files for other programs."""

from rdvopt.export.burns import write_csv
from rdvopt.export.ephemeris import write_oem

__all__ = ["write_csv", "write_oem"]

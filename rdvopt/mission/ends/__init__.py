"""Launch and arrival: what an excess velocity costs at each end of a flight."""

from rdvopt.mission.ends.model import Excess, ModelWithEnds

__all__ = ["Excess", "ModelWithEnds"]

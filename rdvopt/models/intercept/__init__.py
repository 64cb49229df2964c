"""The one-burn intercept of Leeghim et al. (2013)."""

from rdvopt.models.intercept.model import Intercept

__all__ = ["Intercept"]

"""Forces, propagation, ephemerides and frames."""

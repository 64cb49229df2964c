"""Launch and arrival: what an excess velocity costs at each end of a flight."""

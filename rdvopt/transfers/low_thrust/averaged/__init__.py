"""Flights of many revolutions under J2 and in the shadow: averaged, optimised, and then flown."""

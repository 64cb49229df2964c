"""Compiled algorithms on timed graphs and timetables. They know no orbit."""

"""One vehicle's order on a timetable, where each order has its exact best dates."""

"""The routes of all orders of flybys as one space of points, for any black-box solver."""

from collections.abc import Callable

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.flyby.kernels.route import ROW
from rdvopt.transfers.flyby.minima import SAME_DATES
from rdvopt.transfers.flyby.orders import Order, Orders
from rdvopt.transfers.flyby.route import FlybyRoute


class RouteSpace:
    """A point holds the variables of the longest route, and then its order, if that is searched."""

    def __init__(self, orders: Orders, route_of: Callable[[Order], FlybyRoute | None]) -> None:
        """`route_of` gives None for an order that no dates fit."""
        self.orders, self._route_of = orders, route_of
        self._routes: dict[Order, FlybyRoute | None] = {}
        if orders.at_most:
            self._columns = np.arange(ROW * (orders.at_most + 1) + 1)
            own = np.ones(len(self._columns))
            cell = np.full(len(own), np.inf)
        else:
            route = self.route(())
            assert route is not None
            self._columns = np.flatnonzero(route.upper + (np.arange(len(route.upper)) % ROW == 0))
            own, cells = route.upper[self._columns], np.full((len(route.stops), ROW), np.inf)
            cells[:, 0] = (
                SAME_DATES * route.stops["radian_time"] / (np.ptp(route.windows, axis=1) + 1e-9)
            )
            cell = cells.ravel()[self._columns]
        self.upper = np.concatenate([own, np.full(orders.at_most, orders.choices)])
        #: A thousandth of this tells one answer from another: by its order, or else by its dates.
        self.cell = np.concatenate([np.minimum(1e3 * cell, 1e9), np.ones(orders.at_most)])

    def route(self, order: Order) -> FlybyRoute | None:
        if order not in self._routes:
            self._routes[order] = self._route_of(order)
        return self._routes[order]

    def on_route(self, route: FlybyRoute, points: Array) -> Array:
        """Points of the space as those of their route."""
        used = self._columns[self._columns < len(route.upper)]
        own = np.zeros((len(points), len(route.upper)))
        own[:, used] = points[:, : len(used)]
        return np.clip(own, 0.0, route.upper)

    def in_space(self, order: Order, own: Array) -> Array:
        """The inverse of `on_route`."""
        used = self._columns[self._columns < own.shape[1]]
        points = np.zeros((len(own), len(self.upper)))
        points[:, : len(used)] = own[:, used]
        points[:, len(self._columns) : len(self._columns) + len(order)] = order
        return points

    def fitness(self, points: Array) -> Array:
        """Rows of the cost and the broken limits."""
        values = np.full((len(points), 2), np.inf)
        for order, rows in self.orders.rows_of_each(points).items():
            if route := self.route(order):
                values[rows] = route.fitness(self.on_route(route, points[rows]))
        return values

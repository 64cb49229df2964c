"""Transfers of many revolutions, which use a drift orbit."""

"""Old homes, until the tour imports the new ones."""

from typing import Any

from rdvopt.mission import engine
from rdvopt.mission.thrust_history import change_at  # noqa: F401


def require_flyable_ends(scenario: Any, craft: Any) -> None:
    engine.require_flyable_ends(craft, scenario.terminals, scenario._refuse)

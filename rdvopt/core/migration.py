"""From the result files of earlier releases to today's format.

A migration writes out what a file left to the defaults of its day. It never picks the check:
an answer is held to the same rules, whichever release found it.
"""

from collections.abc import Collection
from typing import Any

from rdvopt.core.errors import InputError
from rdvopt.core.result_format import FORMAT


def require_known_format(number: object) -> None:
    if number is None:
        raise InputError("the key 'format' is missing")
    if type(number) is not int or number < 1:
        raise InputError(f"format is a whole number from 1 up, not {number!r:.60}")
    if number > FORMAT:
        raise InputError(
            f"format {number} is not one that this rdvopt reads (1 to {FORMAT}); "
            "a newer release may"
        )


def migrated(saved: dict[str, Any], kinds: Collection[str]) -> dict[str, Any]:
    """`kinds` names the model's class and its bases, so that a derived model follows them."""
    if saved["format"] == 1:
        saved = saved | {"format": 2, "scenario": _scenario_of_format_1(saved["scenario"], kinds)}
    return saved


def _scenario_of_format_1(written: dict[str, Any], kinds: Collection[str]) -> dict[str, Any]:
    scenario = dict(written)
    if "OrbitalModel" in kinds:
        scenario.setdefault("dynamics", "two-body")
        if isinstance(craft := scenario.get("spacecraft"), dict) and craft.get("thrust"):
            scenario["spacecraft"] = {"thrust_in_shadow": True} | craft
    if "Intercept" in kinds:
        aim = scenario.setdefault("minimize", "energy")
        if aim == "energy" and scenario.get("maximize"):  # the default was written beside it
            del scenario["minimize"]
    return scenario

"""Altering a saved result, to see that its check notices."""

import json

import rdvopt


def assert_caught(result, tamper, folder):
    """The saved result passes its check, and no longer does once `tamper` has changed it."""
    saved, path = result.to_dict(), folder / "result.json"
    path.write_text(json.dumps(saved))
    assert all(check.passed for check in rdvopt.check(rdvopt.load_result(path)))
    tamper(saved)
    path.write_text(json.dumps(saved))
    assert not rdvopt.check(rdvopt.load_result(path)).passed

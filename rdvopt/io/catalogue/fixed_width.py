"""Fields at fixed positions in a line."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from rdvopt.io.cells import gather
from rdvopt.io.column import Column, Places


def cut(
    lines: Iterator[tuple[int, str]], spans: Mapping[str, tuple[int, int]], path: Path
) -> tuple[dict[str, Column], Places]:
    """The columns of numbered lines. A span is a first and a last position, counted from 1."""
    (whole,), numbers = gather(lines, lambda line: (line,), path)
    places = Places(path, numbers)
    return {n: Column(n, None, whole.cut(*span), places) for n, span in spans.items()}, places

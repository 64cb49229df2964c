"""Fields at fixed positions in a line."""

from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from rdvopt.io.column import TEXT, Column, Places


def cut(
    lines: Iterator[tuple[int, str]], spans: Mapping[str, tuple[int, int]], path: Path
) -> tuple[dict[str, Column], Places]:
    """The columns of numbered lines. A span is a first and a last position, counted from 1."""
    blocks: dict[str, list[np.ndarray]] = {name: [] for name in spans}
    numbers = []
    length = max(last for _, last in spans.values())
    while block := list(islice(lines, 4096)):
        numbers.append(np.array([number for number, _ in block]))
        letters = np.array([line for _, line in block], f"U{length}").view("U1").reshape(-1, length)
        for name, (first, last) in spans.items():
            field = letters[:, first - 1 : last].copy().view(f"U{last - first + 1}")[:, 0]
            blocks[name].append(np.strings.strip(field).astype(TEXT))
    places = Places(path, np.concatenate(numbers))
    return {n: Column(n, None, np.concatenate(blocks.pop(n)), places) for n in spans}, places

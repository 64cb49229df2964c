"""Redraws the README's pictures in docs/images."""

import io
from collections.abc import Iterator

from PIL import Image

import rdvopt
from benchmarks.common import ROOT, Options, scenario
from rdvopt.core.report import Table


def run(options: Options) -> Iterator[Table]:
    proof = rdvopt.solve(scenario("leo-to-geo"), {"solver": "interval", "keep_boxes": True})
    figures = {
        "leo-to-geo-porkchop": rdvopt.porkchop(proof),
        "debris-removal": rdvopt.plot(rdvopt.solve(scenario("debris-removal")), "history"),
        "mars-2026-porkchop": rdvopt.porkchop(
            scenario("mars-2026"),
            departure=("2026-08-15", "2027-01-31"),
            arrival=("2027-03-01", "2027-12-31"),
            show=["c3", "arrival-speed"],
            launch_period=True,
        ),
        "earth-earth-jupiter": rdvopt.plot(rdvopt.solve(scenario("earth-earth-jupiter"))),
        "safe-approach": rdvopt.plot(rdvopt.solve(scenario("safe-approach"))),
    }
    rows = []
    for name, figure in figures.items():
        path, drawn = ROOT / "docs" / "images" / f"{name}.png", io.BytesIO()
        figure.savefig(drawn, format="png", dpi=150)
        # A palette keeps the repository small.
        Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
            path, optimize=True
        )
        rows.append([path.name, f"{path.stat().st_size / 1000:.0f}"])
    yield Table("Pictures", ["file", "kB"], rows)

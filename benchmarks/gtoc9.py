"""ESA's contest of 2017: 123 objects to remove under J2, at the least launch cost."""

from collections.abc import Iterator

from benchmarks.common import Options
from benchmarks.fleets import COLUMNS, solved_fleet
from rdvopt.core.report import Table


def run(options: Options) -> Iterator[Table]:
    if (file := options.find("gtoc9.toml")) is None:
        yield Table("GTOC9", ["skipped"], [["no gtoc9.toml in --data"]])
        return
    seeds, moves = ([0], 8_000_000) if options.quick else ([0, 1, 2, 7], None)
    rows = [[str(seed), *solved_fleet(file, seed, moves)] for seed in seeds]
    yield Table("GTOC9, in MEUR; JPL won with 731.28", ["seed", *COLUMNS], rows)

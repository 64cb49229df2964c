"""Metamorphic relations: what must not make an answer dearer, over every kind of model."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence

from benchmarks.common import Options
from benchmarks.metamorphic.harness import TOLERANCE, comparisons, families
from rdvopt.core.report import Table

_COLUMNS = ["comparisons", "over 1 %", "over 5 %", "worst (%)"]


def _counts(excesses: Sequence[float]) -> list[str]:
    over = [sum(excess > limit for excess in excesses) for limit in (TOLERANCE, 0.05)]
    return [*map(str, (len(excesses), *over)), f"{100 * max(excesses, default=0.0):.2f}"]


def run(options: Options) -> Iterator[Table]:
    rows, failures, by_relation = [], [], defaultdict(list)
    for name, family in families().items():
        began, excesses = time.process_time(), []
        for case in range(min(family.cases, 2) if options.quick else family.cases):
            for one in comparisons(name, case):
                excesses.append(one.excess)
                by_relation[one.relation].append(one.excess)
                if one.excess > TOLERANCE:
                    failures.append([name, str(case), one.relation, f"{100 * one.excess:.2f}"])
        rows.append([name, *_counts(excesses), f"{time.process_time() - began:.0f}"])
    yield Table("Metamorphic relations, by family", ["family", *_COLUMNS, "CPU s"], rows)
    by_relation["all"] = [excess for each in by_relation.values() for excess in each]
    rows = [[relation, *_counts(excesses)] for relation, excesses in by_relation.items()]
    yield Table("By relation", ["relation", *_COLUMNS], rows)
    yield Table("Over 1 %", ["family", "case", "relation", "excess (%)"], failures)

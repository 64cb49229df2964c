"""Metamorphic relations: what must not make an answer dearer, over every kind of model."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.common import Options
from benchmarks.metamorphic.harness import TOLERANCE, comparisons, families
from rdvopt.core.report import Table
from rdvopt.numerics.threads import thread_count

_COLUMNS = ["comparisons", "over 1 %", "over 5 %", "worst (%)"]


def _counts(excesses: Sequence[float]) -> list[str]:
    over = [sum(excess > limit for excess in excesses) for limit in (TOLERANCE, 0.05)]
    return [*map(str, (len(excesses), *over)), f"{100 * max(excesses, default=0.0):.2f}"]


def _excesses(family: str, case: int) -> tuple[list[tuple[str, float]], float]:
    """Each comparison's relation and excess, and the CPU seconds of all."""
    began, found = time.process_time(), comparisons(family, case)
    return [(one.relation, one.excess) for one in found], time.process_time() - began


def run(options: Options) -> Iterator[Table]:
    rows, failures, by_relation = [], [], defaultdict(list)
    most = 2 if options.quick else None
    with ProcessPoolExecutor(thread_count()) as pool:
        outcomes = {
            name: pool.map(partial(_excesses, name), range(family.cases)[:most])
            for name, family in families().items()
        }
        for name, cases in outcomes.items():
            excesses, seconds = [], 0.0
            for case, (found, spent) in enumerate(cases):
                seconds += spent
                for relation, excess in found:
                    excesses.append(excess)
                    by_relation[relation].append(excess)
                    if excess > TOLERANCE:
                        failures.append([name, str(case), relation, f"{100 * excess:.2f}"])
            rows.append([name, *_counts(excesses), f"{seconds:.0f}"])
    yield Table("Metamorphic relations, by family", ["family", *_COLUMNS, "CPU s"], rows)
    by_relation["all"] = [excess for each in by_relation.values() for excess in each]
    rows = [[relation, *_counts(excesses)] for relation, excesses in by_relation.items()]
    yield Table("By relation", ["relation", *_COLUMNS], rows)
    yield Table("Over 1 %", ["family", "case", "relation", "excess (%)"], failures)

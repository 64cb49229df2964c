"""Look into some cases of one family: python -m benchmarks.metamorphic FAMILY CASE..."""

import argparse
import json
import time

from benchmarks.metamorphic.harness import TOLERANCE, comparisons, families

parser = argparse.ArgumentParser(prog="python -m benchmarks.metamorphic", description=__doc__)
parser.add_argument("family", choices=families())
parser.add_argument("cases", nargs="+", type=int)
parser.add_argument("--scenarios", action="store_true", help="print those of each failure")
given = parser.parse_args()
for case in given.cases:
    began, found = time.process_time(), comparisons(given.family, case)
    print(f"case {case}: {len(found)} comparisons in {time.process_time() - began:.1f} CPU s")
    for one in found:
        if one.excess > TOLERANCE:
            costs = f"{one.answer.cost:.6g} against {one.rival.cost:.6g}"
            print(f"  {one.relation}: {100 * one.excess:.1f} % over, {costs}", flush=True)
            for answer in (one.answer, one.rival) if given.scenarios else ():
                print(f"    {answer.solver}, seed {answer.seed}: {json.dumps(answer.scenario)}")

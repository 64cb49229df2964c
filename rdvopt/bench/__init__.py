"""Scenarios by solvers by seeds, under equal budgets."""

from rdvopt.bench.comparison import benchmark
from rdvopt.bench.report import plot_comparison, write_report
from rdvopt.bench.runs import load_runs
from rdvopt.bench.summary import rank_test, summarize

__all__ = ["benchmark", "load_runs", "plot_comparison", "rank_test", "summarize", "write_report"]

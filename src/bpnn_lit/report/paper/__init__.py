"""The paper's tables and figures, from run folders."""

from bpnn_lit.report.paper.experiments import write_paper_report

__all__ = ["write_paper_report"]

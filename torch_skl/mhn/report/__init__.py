"""One HTML page on a fitted model and its cohort, to read offline, print or send on."""

from torch_skl.mhn.report.page import write_report

__all__ = ["write_report"]

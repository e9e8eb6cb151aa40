"""The report of a run: its figures, and the page that holds them."""

from equino.report.writing import model_figures, write_report

__all__ = ["model_figures", "write_report"]

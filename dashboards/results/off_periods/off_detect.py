"""Detection is judged by its clusters; the periods are shown with `off-periods`."""

from ephyslake.dashboards.results.off_periods.off_mixtures import figures, pages

__all__ = ["figures", "pages"]

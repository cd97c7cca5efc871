"""How much of the pulse artefact each electrode picks up."""

from ephyslake.dashboards.results.stimulation.side_effects import artifact_figures as figures

__all__ = ["figures"]

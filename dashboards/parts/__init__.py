"""The parts that all figures share. Importing any of them gives HoloViews its Bokeh backend."""

import holoviews.plotting.bokeh  # noqa: F401

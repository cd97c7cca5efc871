"""Figures as files, for the tests of every analysis."""

import io
from xml.etree import ElementTree

from PIL import Image

from ephyslake.dashboards.parts import paper
from ephyslake.dashboards.parts.render import to_bokeh


def file_of(figure, format, **options):
    file = io.BytesIO()
    paper.save(figure, file, format, **options)
    return file.getvalue()


def svg_texts(svg):
    return ["".join(text.itertext()) for text in ElementTree.fromstring(svg).findall(".//{*}text")]


def drawn_texts(figures):
    """Draw each figure with Bokeh and as SVG, and give the SVG's texts by the figure's title."""
    assert figures
    for figure in figures.values():
        to_bokeh(figure)
    return {title: svg_texts(file_of(figure, "svg")) for title, figure in figures.items()}


def picture_of(figure, dpi=100):
    return Image.open(io.BytesIO(file_of(figure, "png", dpi=dpi))).convert("RGB")

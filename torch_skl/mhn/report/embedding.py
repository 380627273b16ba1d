"""Figures as parts of a page."""

import base64
import io
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from markupsafe import Markup
from PIL import Image

from torch_skl.mhn.plots.figure import Figure, saving_with

_PIXELS = 96  # in an inch of the page
_SVG = {"svg.fonttype": "none", "svg.image_inline": True, "savefig.bbox": None}


class Picture(NamedTuple):
    markup: Markup
    #: In pixels, at the size for which it was drawn.
    width: int


def as_svg(figure: Figure, name: str, tips: Sequence[str] = ()) -> Picture:
    """Return a figure whose text the browser sets and can search. ``tips`` are for its links."""
    file = io.BytesIO()
    # The salt makes ids differ between figures, and stay the same between runs.
    with saving_with(_SVG | {"svg.hashsalt": name}):
        figure.savefig(file, format="svg", dpi=200, transparent=True)
    source = file.getvalue().decode()
    svg = ElementTree.fromstring(source)
    groups = {element.get("id"): element for element in svg.iter()}
    _tidy(svg, set(re.findall(r'(?:url\(|href=")#(\w+)', source)))
    for index, tip in enumerate(tips):
        _make_pointable(groups[f"link-{index}"], tip)
    svg.attrib = {
        "viewBox": svg.attrib["viewBox"],
        "role": "group" if tips else "img",
        "aria-label": _capitalised(name),
    }
    markup = Markup(ElementTree.tostring(svg, encoding="unicode"))
    return Picture(markup, round(figure.get_figwidth() * _PIXELS))


def as_png(saved: str | os.PathLike[str] | None, draw: Callable[[], Figure], name: str) -> Picture:
    """Return the picture that is ``saved``, or else draw it."""
    if saved is not None and Path(saved).is_file():
        file = io.BytesIO(Path(saved).read_bytes())
    else:
        draw().savefig(file := io.BytesIO(), format="png", dpi=150)
    with Image.open(file, formats=["PNG"]) as image:
        inches = image.width / image.info.get("dpi", [_PIXELS])[0]
    content = base64.b64encode(file.getvalue()).decode()
    tag = Markup('<img alt="{}" src="data:image/png;base64,{}">')
    return Picture(tag.format(_capitalised(name), content), round(inches * _PIXELS))


def _capitalised(name: str) -> str:
    return name[0].upper() + name[1:]


def _tidy(svg: ElementTree.Element, used_ids: set[str]) -> None:
    """Drop what would leak into the page or repeat there: styles, ids, fonts and namespaces."""
    for element in svg.iter():
        element[:] = [child for child in element if not child.tag.endswith(("}style", "}metadata"))]
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {key.rpartition("}")[2]: value for key, value in element.items()}
        element.tail = None
        if element.get("id") not in used_ids:
            element.attrib.pop("id", None)
        if element.tag == "text":
            element.set("style", re.sub(r"font-family:[^;]*;? ?", "", element.get("style", "")))
        else:
            element.text = None
        if "d" in element.attrib:
            element.set("d", " ".join(re.sub(r"(\.\d\d)\d+", r"\1", element.attrib["d"]).split()))


def _make_pointable(link: ElementTree.Element, tip: str) -> None:
    """Give a thin line a wide, unseen twin to point at, and a tip that works without scripts."""
    ElementTree.SubElement(link, "path", {"d": link[0].attrib["d"], "class": "reach"})
    ElementTree.SubElement(link, "title").text = tip
    link.attrib = {"class": "edge", "tabindex": "0", "role": "img", "aria-label": tip}

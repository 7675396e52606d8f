"""A Sphinx extension for what the chapters need: captions, and equations with their own numbers."""

import hashlib
from base64 import b64decode
from functools import cache
from pathlib import Path

import nbformat
from docutils import nodes

_NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


@cache
def _captions():
    """By the name of a picture's file: the figure's own, or the hash that MyST-NB gives it."""
    captions = {}
    for path in _NOTEBOOKS.glob("*.ipynb"):
        outputs = [x for cell in nbformat.read(path, 4).cells for x in cell.get("outputs", [])]
        for output in outputs:
            if about := output.get("metadata", {}).get("image/png"):
                digest = hashlib.sha256(b64decode(output.data["image/png"])).hexdigest()
                captions[about["name"]] = captions[digest] = about["alt"]
    return captions


def _add_captions(app, doctree):
    """Wherever a chapter's figure is shown, it gets the caption that the chapter gave it."""
    for image in list(doctree.findall(nodes.image)):
        caption = _captions().get(Path(image["uri"]).stem)
        if caption is None:
            continue
        image["alt"] = caption
        if "mime_type" in image.parent:  # It is a cell's output, and the next one is its caption.
            output = image.parent.parent
            output.parent.remove(output.next_node(descend=False, siblings=True))
        place = image.parent if isinstance(image.parent, nodes.paragraph) else image
        figure = nodes.figure("", image.deepcopy(), nodes.caption(caption, caption))
        doctree.set_id(figure)
        place.replace_self(figure)


def _keep_tags(app, doctree):
    """Sphinx puts an equation of several lines in a `split`, where MathJax allows no number."""
    for equation in doctree.findall(nodes.math_block):
        if r"\tag" in equation.astext():
            equation["no-wrap"] = True
            equation[:] = [nodes.Text(rf"\[{equation.astext()}\]")]


def setup(app):
    app.connect("doctree-read", _add_captions, priority=100)  # Images are collected at 500.
    app.connect("doctree-read", _keep_tags)

"""Keeps the site free of the network: formulas become MathML, and a page that loads a remote file warns."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

logger = logging.getLogger(__name__)
_REMOTE = re.compile(
    r"""<(?:script|img|iframe|link rel="stylesheet")[^>]* (?:src|href)="((?:\w+:)?//[^"]+)"""
)


def _write(translator, node, display):
    # latex2mathml reads `aligned` only under its other name.
    mathml = convert(node.astext().replace("{aligned}", "{align*}"), display=display)
    # It also passes a command that it does not know through as text.
    if unknown := re.findall(r"\\[a-zA-Z]+", mathml):
        logger.warning("the formula has the unknown command %s", unknown[0], location=node)
    translator.body.append(mathml)
    raise nodes.SkipNode


def _inline(translator, node):
    _write(translator, node, "inline")


def _block(translator, node):
    _write(translator, node, "block")


def _warn_of_remote_files(app, exception):
    for page in Path(app.outdir).rglob("*.html"):
        for address in _REMOTE.findall(page.read_text(encoding="utf-8")):
            logger.warning("%s loads %s, so it needs a network", page, address)


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    app.connect("build-finished", _warn_of_remote_files)
    return {"parallel_read_safe": True}

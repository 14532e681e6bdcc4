"""The site's own extension turns formulas into MathML, and warns of what would break offline.

.ci/run builds the whole site.
"""

import io
from pathlib import Path

import pytest

application = pytest.importorskip("sphinx.application", reason="needs the extra `docs`")


def test_formulas_are_mathml_and_faults_are_warnings(tmp_path):
    (tmp_path / "index.md").write_text(
        "# Page\n\n$x^2$ and $\\misspelt x$\n\n```math\n\\frac{n}{d}\n```\n\n"
        '<script src="https://example.invalid/math.js"></script>\n\n[A link](https://example.invalid/page)\n'
    )
    settings, warnings = Path(__file__).parents[2] / "docs", io.StringIO()
    site = tmp_path / "site"
    application.Sphinx(
        tmp_path, settings, site, site / "trees", "html", status=None, warning=warnings
    ).build()
    page = (site / "index.html").read_text()
    assert "<msup><mi>x</mi><mn>2</mn></msup>" in page and "<mfrac>" in page
    unknown, remote = warnings.getvalue().splitlines()
    assert "unknown command \\misspelt" in unknown
    assert "loads https://example.invalid/math.js" in remote

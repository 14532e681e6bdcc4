"""The command that sets our tables beside those of the papers."""

from benchmarks.measurements import paper_tables


def test_all_four_tables_are_printed(capsys):
    paper_tables.main(["--instances", "1", "--node-limit", "20"])
    text = capsys.readouterr().out
    assert text.count("\n## ") == 4
    assert text.count("optimal: 1.428571") == 2
    assert "| 4.3 | 6.5 | 6.5 |" in text
    assert "more than 20" in text

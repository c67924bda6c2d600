"""The three papers' checks."""

import re

import pytest

from sweepcore.papers import report
from sweepcore.papers.claims import AGREES, DIFFERS, WITH_SLIP, Findings


@pytest.mark.slow
def test_the_papers_reproduce(command, here):
    status, said = command("reproduce")
    assert status == 0, said
    page = (here / "reproduction" / "report.md").read_text("utf-8")
    assert "words, not its image" in page
    assert (page.count(f"| {WITH_SLIP} |"), page.count(f"| {DIFFERS} |")) == (8, 4)
    # Fig. 3's state and gain, and Fig. 5's gains, as SciPy's DOP853 gives them.
    assert all(
        text in page for text in ("311.895, 155.948", "11.69", "8.885 at t = 40, and -1.228 at t = 65")
    )
    assert {path.name for path in (here / "reproduction").glob("*.png")} == set(
        re.findall(r"\]\((.*\.png)\)", page)
    )


def test_an_unexpected_verdict_is_caught(here):
    found = Findings("A paper", here)
    found.claim("p. 1", "1 + 1 = 2", "2", True)
    found.claim("p. 2", "2 + 2 = 5", "4", [True, False], expected=AGREES)
    assert [claim.source for claim in report.unexpected([found])] == ["p. 2"]
    assert "| differs **(unexpected" in report.page([found])

"""The README's and the manual's examples run, and print what they say."""

import math
import re
import shlex
import tomllib

import pytest
from scipy.stats import norm

from sweepcore import Model, sweep
from tests.helpers import ROOT, blocks


@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("README.md", "harvest_stock.png"),
        pytest.param("docs/tutorial.md", "lockdown.csv", marks=pytest.mark.slow),
    ],
)
def test_following_a_page(page, made, command, here, capsys):
    names = {}
    for kind, code, prose in blocks(page):
        if kind == "toml":
            name = re.findall(r"as\s+`(\w+\.toml)`", prose)[-1]
            (here / name).write_text(code, encoding="utf-8")
            code = "\n".join(re.findall(r"run `(sweepcore .*?)`", prose))
        if kind == "python":
            exec(code, names)
            assert capsys.readouterr().out.split() == re.findall(r"print\(.*# (\S+)", code)
        for line in re.findall(r"^sweepcore (.*)", code, re.MULTILINE):
            status, said = command(*shlex.split(line, comments=True))
            assert status == 0, said
    assert (here / made).exists()


@pytest.mark.slow
def test_the_examples_of_a_function(capsys):
    names = {}
    for _, code, _ in blocks("docs/function.md"):
        exec(code, names)
        assert capsys.readouterr().out.split() == re.findall(r"print\(.*# (\S+)", code)


@pytest.mark.slow
def test_the_reference_pages_models():
    assert Model(tomllib.loads(blocks("docs/models.md")[0][1])).states == ("S", "I")
    assert sweep(**tomllib.loads(blocks("docs/networks.md")[0][1])).cases.dims == ("closing", "patch")
    (landscape,) = (code for _, code, _ in blocks("docs/networks.md") if "coordinates" in code)
    assert sweep(**tomllib.loads(landscape)).capacity.idxmin() == "Dale"
    assert sweep(**tomllib.loads(blocks("docs/events.md")[0][1])).sprays.all()


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("groups", "elderly"),
        ("data", "squares"),
        ("summaries", "best_share"),
        ("chance", "risk_se"),
        ("delays", "low"),
        ("noise", "risk_se"),
        ("long-run", "level"),
        ("reproduction", "R0"),
        ("equilibria", "susceptible"),
        ("figures", "stock"),
        ("stiff", "exposure"),
    ],
)
@pytest.mark.slow
def test_a_pages_first_sweep_runs(page, name):
    assert (sweep(**tomllib.loads(blocks(f"docs/{page}.md")[0][1]))[name] > 0).all()


@pytest.mark.slow
def test_drawing_the_optimum(command, here):
    found = {kind: code for kind, code, _ in reversed(blocks("docs/summaries.md"))}
    (here / "catch.toml").write_text(found["toml"])
    exec(found["python"], names := {})
    assert ([figure.get_label() for figure in names["figures"]], round(names["best"], 2)) == (["stock"], 0.21)
    assert command(*shlex.split(found["sh"])[1:])[0] == 0
    assert (here / "best_stock.png").exists()


@pytest.mark.slow
def test_the_fit_and_its_draws_for_arviz(here, capsys):
    from arviz_stats.base import array_stats

    found = {kind: code for kind, code, _ in blocks("docs/fits.md")}
    (here / "outbreak.toml").write_text(found["toml"])
    exec(found["python"], names := {})
    assert capsys.readouterr().out.split() == re.findall(r"print\(.*# (\S+)", found["python"])
    assert array_stats.rhat(names["posterior"].beta.values) == names["result"].beta_rhat
    assert names["result"].fit_status == 0


def test_the_likelihood_with_a_detection_limit():
    (text,) = (code for kind, code, _ in blocks("docs/data.md") if "log_pnorm" in code)
    model = {"parameters": {"sd": 0.5}, "states": {"V": {"initial": 1e4, "rate": "-log(10) * V"}}}
    data = {"load": {"times": [1, 2, 3], "values": [3.2, 2, 2]}}
    found = sweep(model, data=data, time={"stop": 3, "dt": 0.001}, outputs={"y": text}).y
    right = norm.logpdf(3.2, 3, 0.5) + math.log(math.tau) / 2 + norm.logcdf(2, [2, 1], 0.5).sum()
    assert found.item() == pytest.approx(right, rel=1e-9)


def anchors(page):
    """As GitHub makes them from headings: lower case, no punctuation, hyphens for spaces."""
    headings = re.findall(r"^#+ (.+)$", page.read_text("utf-8").lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                assert anchor in anchors(path), (page.name, anchor)

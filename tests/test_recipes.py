"""Each recipe in docs/recipes.md runs cleanly, draws the figure shown, and gives the answer stated.

A recipe's check holds the result against a reference that owes nothing to sweepcore. It returns what that
reference gives for the numbers that the page sets in bold, in their order.

`python -m tests.test_recipes` redraws the figures in docs/recipes/ from the page.
"""

import re
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize
from scipy.special import lambertw
from scipy.stats import binom, chi2

from sweepcore.cli.main import main
from tests.helpers import ROOT

PAGE = ROOT / "docs" / "recipes.md"
FIGURES = ROOT / "docs" / "recipes"


class Recipe(NamedTuple):
    question: str
    name: str
    source: str
    figure: str
    answers: list[str]


def read_recipe(section):
    [(source, name)] = re.findall(r"```toml\n(# (\w+)\.toml\n.*?)```", section, re.DOTALL)
    [figure] = re.findall(r"!\[.+\]\(recipes/(.+)\)", section)
    return Recipe(section.splitlines()[0], name, source, figure, re.findall(r"\*\*(.+?)\*\*", section))


OPENING, *SECTIONS = re.split(r"^## ", PAGE.read_text("utf-8"), flags=re.MULTILINE)
RECIPES = [read_recipe(section) for section in SECTIONS]
CHECKS = {}


def check(function):
    """Registers the check of the recipe that has this function's name."""
    CHECKS[function.__name__] = function
    return function


def solve(rates, span, start, **options):
    return solve_ivp(rates, span, start, "DOP853", rtol=1e-10, atol=1e-12, **options)


@check
def vaccination(result):
    """The final-size equation, and the herd immunity threshold."""
    basic, coverage = result.basic.values, result.coverage.values[:, None]
    seed = 1e-4
    susceptible = (1 - 0.9 * coverage) * (1 - seed)
    left = -lambertw(-basic * susceptible * np.exp(-basic * (susceptible + seed))).real / basic
    assert_allclose(result.attack, susceptible + seed - left, atol=1e-5)

    def needed(basic):
        return (1 - 1 / (basic * (1 - seed))) / 0.9

    assert_allclose(result.needed, needed(basic), atol=1e-4)
    return needed(np.array([2, 3, 6]))


@check
def harvest(result):
    """The top of the equilibrium yield, F K (1 - F / r)^(1 / theta)."""
    theta = np.array([0.5, 1, 3])
    rate = 0.5 * theta / (1 + theta)
    most = rate * 1000 * (1 + theta) ** (-1 / theta)
    assert_allclose(result.msy_F, rate, rtol=1e-5)
    assert_allclose(result.msy, most, rtol=1e-8)
    return most[1], rate[1], most[0], rate[0]


@check
def spray(result):
    """SciPy from the spray on. Before it, and in the control, the equilibrium m / (e a) = 100."""

    def rates(t, x):
        N, P, _ = x
        return 0.3 * N * (1 - N / 1000) - 0.02 * N * P, 0.0005 * N * P - 0.05 * P, N

    after = result.pests.sel(time=slice(20, None))
    run = solve(rates, (20, 150), [10, 1.35, 100 * 20], t_eval=after.time.values)
    burden = run.y[2, -1] / (100 * 150)
    assert_allclose(after, run.y[0], rtol=1e-6)
    assert_allclose(result.unsprayed, 100)
    assert_allclose(result.burden, burden, rtol=1e-6)
    return run.y[0].max(), run.t[run.y[0].argmax()], burden


@check
def beds(result):
    """SciPy, stopped at the alarm and restarted under restrictions."""

    def rates(t, x, beta):
        S, E, I, H = x
        infection = beta * S * I / 500_000
        return -infection, infection - E / 3, E / 3 - I / 5, 0.03 * I / 5 - H / 10

    def excess(alarm, cut):
        free = solve(rates, (0, 80), [499_990, 10, 0, 0], args=[0.5], events=lambda t, x, _: x[3] - alarm)
        closed = solve(
            rates, (0, 200), free.y_events[0][0], args=[0.5 * (1 - cut)], events=lambda *at: rates(*at)[3]
        )
        return closed.y_events[0][0, 3] - 300

    latest = [brentq(excess, 50, 250, args=(cut,), xtol=1e-5) for cut in (0.6, 0.7, 0.9)]
    assert_allclose(result.latest, latest, rtol=1e-5)
    return np.floor([latest[0], latest[2]])


@check
def core(result):
    """Under proportionate mixing the next-generation matrix has rank one, so R0 is its trace."""
    share, partners = np.array([0.9, 0.1]), np.array([1, 8])

    def R0(screening, tests):
        return 0.5 * np.sum(share * partners**2 / (1.5 + screening * tests)) / (share @ partners)

    enough = []
    for plan, tests in {"everybody": np.array([1, 1]), "core group": np.array([0, 10])}.items():
        assert_allclose(result.R0.sel(plan=plan), [R0(s, tests) for s in result.screening.values])
        enough.append(brentq(lambda s, tests: R0(s, tests) - 1, 0, 1, args=(tests,)))
    assert_allclose(result.enough, enough)
    return R0(0, 0), 100 * enough[0], 100 * enough[1]


@check
def travel(result):
    """SciPy, with the mixing between places written out as matrices."""
    N = np.array([500_000, 50_000, 5000])
    usual = np.array([[0.99, 0.01, 0], [0.05, 0.94, 0.01], [0, 0.05, 0.95]])

    def arrivals(kept):
        P = kept * usual + (1 - kept) * np.eye(3)

        def rates(t, x):
            infection = 0.4 * x[:3] * (P @ (x[3:] @ P / (N @ P)))
            return [*-infection, *(infection - 0.2 * x[3:])]

        levels = [lambda t, x, i=i: x[3 + i] - N[i] / 1000 for i in range(3)]
        run = solve(rates, (0, 150), [N[0] - 10, *N[1:], 10, 0, 0], events=levels)
        return np.array([times[0] for times in run.t_events])

    some = result.arrival[::5]
    assert_allclose(some, [arrivals(kept) for kept in some.kept.values], rtol=1e-5)
    return *(arrivals(0.1) - arrivals(1))[1:], *(arrivals(0.01) - arrivals(1))[1:]


@check
def founders(result):
    """The chance of extinction by a given time in a linear birth-death process."""
    birth, death = 0.5, np.array([0.3, 0.4])
    growth = np.exp((birth - death) * 15)
    released = result.released.values
    risk = (death * (growth - 1) / (birth * growth - death)) ** released[:, None]
    assert (abs(result.risk - risk) < 4 * np.sqrt(risk * (1 - risk) / 4000)).all()
    return released[(risk < 0.05).argmax(axis=0)]


@check
def serology(result):
    """The catalytic model's closed form, in SciPy's binomial likelihood and under its optimiser."""
    age = np.array([2, 5, 10, 15, 20, 30, 40, 50])
    positive = np.array([19, 45, 60, 74, 73, 82, 77, 81])
    constant = np.sum(binom.logpmf(positive, 100, 0.5) + 100 * np.log(2))

    def misfit(rates):
        share = rates[0] / rates.sum() * -np.expm1(-rates.sum() * age)
        return constant - binom.logpmf(positive, 100, share).sum()

    best = minimize(misfit, [0.1, 0.02], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-9})
    assert_allclose([result.fit, result.fit_force, result.fit_waning], [best.fun, *best.x], rtol=1e-5)
    assert f"contour = [{best.fun + chi2.ppf(0.95, 2) / 2:.1f}]" in Path("serology.toml").read_text("utf-8")
    return best.fun, *best.x


@check
def turtles(result):
    """Sobol indices of the stage matrix's leading eigenvalue, by the midpoint rule on a full grid."""
    ranges = [(1, 2), (0.04, 0.06), (0.2, 0.5), (0.02, 0.2)]
    middles = (np.arange(30) + 0.5) / 30
    recruits, maturing, young, adult = np.ix_(*(low + (high - low) * middles for low, high in ranges))
    leaving = maturing + young
    growth = (np.sqrt((leaving - adult) ** 2 + 4 * recruits * maturing) - leaving - adult) / 2
    first = [growth.mean(axis=tuple({0, 1, 2, 3} - {i})).var() / growth.var() for i in range(4)]
    total = [growth.var(axis=i).mean() / growth.var() for i in range(4)]
    assert_allclose(result.growth_S1, first, atol=0.01)
    assert_allclose(result.growth_ST, total, atol=0.01)
    return first[3], first[1]


@check
def enrichment(result):
    """The Hopf point K = 2 N* + 1 / (a h), and SciPy's limit cycle in the richest water."""
    steady = 0.3 / (0.6 - 0.3)
    hopf = 2 * steady + 1
    assert hopf - 0.03 < result.onset < hopf
    assert_allclose(result[["highest", "lowest"]].sel(K=slice(None, 2.8)).to_array(), steady, rtol=1e-6)

    def rates(t, x):
        eaten = x[0] * x[1] / (1 + x[0])
        return x[0] * (1 - x[0] / 6) - eaten, 0.6 * eaten - 0.3 * x[1]

    turns = solve(rates, (0, 400), [1, 0.5], events=lambda t, x: rates(t, x)[0]).y_events[0]
    extremes = sorted(turns[-2:, 0])
    assert_allclose([result.lowest.sel(K=6), result.highest.sel(K=6)], extremes, rtol=1e-4)
    return hopf, *extremes


def written_like(stated, value):
    """A value with as many decimals as the page gives it, and as a percentage if it is one there."""
    decimals = len(stated.rstrip("%").partition(".")[2])
    return f"{value:.{decimals}{'%' if stated.endswith('%') else 'f'}}"


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.name)
def test_a_recipe_gives_its_answer(recipe, command, here):
    assert recipe.name in CHECKS, "A new recipe needs a check in this file."
    (here / f"{recipe.name}.toml").write_text(recipe.source, encoding="utf-8")
    status, said = command("run", f"{recipe.name}.toml", "--workers", 1)
    assert status == 0, said
    assert "warning" not in said.lower(), said
    assert [path.name for path in here.glob("*.png")] == [recipe.figure]
    result = xr.load_dataset(here / f"{recipe.name}.nc")
    assert (result.status == 0).all()
    expected = CHECKS[recipe.name](result)
    assert recipe.answers == [written_like(*pair) for pair in zip(recipe.answers, expected, strict=True)]


def test_each_check_has_one_recipe():
    assert sorted(recipe.name for recipe in RECIPES) == sorted(CHECKS)


def test_the_opening_lists_every_question():
    assert re.findall(r"^\| \[(.+?)\]", OPENING, re.MULTILINE) == [recipe.question for recipe in RECIPES]


def test_the_figures_kept_are_those_shown_and_are_small():
    sizes = {path.name: path.stat().st_size for path in FIGURES.glob("*.png")}
    assert sorted(sizes) == sorted(recipe.figure for recipe in RECIPES)
    assert max(sizes.values()) < 64_000, sizes


def redraw():
    FIGURES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        for recipe in RECIPES:
            file = Path(folder, f"{recipe.name}.toml")
            file.write_text(recipe.source, encoding="utf-8")
            if status := main(["run", str(file), "-o", str(file.with_suffix(".nc")), "--workers", "1"]):
                raise SystemExit(status)
            shutil.copyfile(file.with_name(recipe.figure), FIGURES / recipe.figure)


if __name__ == "__main__":
    redraw()

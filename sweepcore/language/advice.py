"""Hints for the errors about unknown functions and names. A hint says what the author meant, or there is none."""

import difflib
import re
from collections.abc import Collection, Sequence

from sweepcore.language.graph import Node, Number
from sweepcore.language.syntax import UnboundName
from sweepcore.language.traverse import walk

_DELAY = "The value of x one lag earlier is delay(x, lag)."
_NO_LOG_BASE = "log takes no base. Write log(x) / log({base})."
# The keys are the names that other languages use, in lower case and without underscores. Each formula stands in
# braces, and a test checks it against NumPy or a closed form.
_HINTS = {
    "ifelse if iff iif ifthenelse ifthen cond": "Write {where(condition, a, b)}.",
    "piecewise select switch casewhen": "Write {where(condition, a, b)}, with another where as b for more pieces.",
    "heaviside heavisidetheta heavyside heav h unitstep": "A comparison is 1 or 0. Write {(x > 0)}, or {(x >= 0)}.",
    "step stepfun": "A comparison is 1 or 0. Write {(x >= 0)}, or for a step in time {height * (t >= start)}.",
    "indicator ind boole": "A comparison is 1 or 0 by itself. Write, for example, {(x > 0)}.",
    "pulse pulsetrain boxcar rect unitbox": "For a window, write {(start <= t < start + width)}. For an impulse, use an event.",
    "dirac diracdelta impulse": "For an impulse, use an event.",
    "ramp": "Write {max(x, 0)}, or for a ramp in time {slope * (clip(t, start, end) - start)}.",
    "relu": "Write {max(x, 0)}.",
    "pmin fmin minimum": "Write {min(a, b)}. The least value over time is {trough(x)}.",
    "pmax fmax maximum": "Write {max(a, b)}. The greatest value over time is {peak(x)}.",
    "amin nanmin": "The least value over time is {trough(x)}.",
    "amax nanmax": "The greatest value over time is {peak(x)}.",
    "argmax whichmax": "The time of the greatest value is {peak_time(x)}.",
    "argmin whichmin": "The time of the least value is {peak_time(-x)}.",
    "clamp constrain": "Write {clip(x, low, high)}.",
    "fabs absolute": "Write {abs(x)}.",
    "sgn signum": "Write {sign(x)}.",
    "pow power": "Write {a ^ b}.",
    "square": "Write {x ^ 2}.",
    "sqr": "A square is {x ^ 2}, and a square root is {sqrt(x)}.",
    "cbrt cuberoot": "Write {where(x < 0, -1, 1) * abs(x) ^ (1 / 3)}.",
    "hypot": "Write {sqrt(a^2 + b^2)}.",
    "logn": "The natural logarithm is {log(x)}.",
    "exp2": "Write {2 ^ x}.",
    "exp10": "Write {10 ^ x}.",
    "logit qlogis": "Write {log(x / (1 - x))}.",
    "expit plogis sigmoid invlogit logisticsigmoid": "Write {1 / (1 + exp(-x))}.",
    "cot": "Write {cos(x) / sin(x)}.",
    "sinh": "Write {(exp(x) - exp(-x)) / 2}.",
    "cosh": "Write {(exp(x) + exp(-x)) / 2}.",
    "sinpi": "Write {sin(pi * x)}.",
    "cospi": "Write {cos(pi * x)}.",
    "ceiling": "Write {ceil(x)}.",
    "rint nint": "Write {round(x)}, which rounds halves to the even number.",
    "trunc fix int integer integerpart": "To round towards 0, write {where(x < 0, -floor(-x), floor(x))}.",
    "modulo": "Write {mod(a, b)}, which has the sign of b.",
    "arctan": "Write {atan(x)}.",
    "gammaln loggamma": "Write {lgamma(x)}.",
    "erf": "Write {2 * pnorm(sqrt(2) * x) - 1}.",
    "erfc": "Write {2 * pnorm(-sqrt(2) * x)}.",
    "normcdf ndtr": "The standard normal distribution function is {pnorm(x)}.",
    "logndtr": "Write {log_pnorm(x)}.",
    "factorial lfactorial": "The logarithm of a factorial is {lgamma(x + 1)}.",
    "dot matmul": "The product of a matrix and a value by group is C @ x.",
    "fmod rem": "Write {where(a < 0, -1, 1) * (abs(a) - abs(b) * floor(abs(a / b)))}.",
    "zidz safediv": "Write {where(b == 0, 0, a / b)}.",
    "xidz": "Write {where(b == 0, x, a / b)}.",
    "average avg nanmean": "The mean over time is {mean(x)}, and that of two values is {(a + b) / 2}.",
    "var variance": "The variance over time is {mean(x^2) - mean(x)^2}.",
    "std sd stdev stddev": "The standard deviation over time is {sqrt(mean(x^2) - mean(x)^2)}.",
    "integrate nintegrate trapz trapezoid quad auc": "The integral over the run is {integral(x)}.",
    "cumsum cumtrapz cumulative accumulate integ": "For a running total, add a state whose rate is x. The total over the run is {integral(x)}.",
    "last tail": "The value at the end of the run is {final(x)}.",
    "change diff incidence": "The change from each saved time to the next is an output of its own: {series(change(x))}.",
    "gradient lagderiv deriv derivative derivn ddt": "It is not offered. A state's derivative is its rate: name that in [define], and use the name.",
    "smooth smth1 smoothi": "Add a state y whose rate is {(x - y) / tau}.",
    "lag lagvalue delayfixed delayed past history": _DELAY,
    "delay1 delay3 delayn delay1i delay3i": f"A chain of stages, each a state, gives a delay with a spread. {_DELAY}",
    "rand randn randi random rnorm runif rbinom rpois rexp rgamma rbeta rlnorm normal uniform poisson binomial "
    "randomnormal randomuniform randomreal randomvariate normrnd unifrnd": "Expressions have no random functions. "
    "Declare a [noise], give an event a draw or a rate, run [flows] by a stochastic method, or draw parameters with [samples].",
    "interp interp1 interp1d interpolate approx approxfun spline lookup withlookup": "To interpolate a table, put it in [data]. "
    "Between two points, write {a + (b - a) * clip((t - start) / (end - start), 0, 1)}.",
    "time": "The time is t, without brackets.",
    "r0 growthrate finalsize rstar": "With an [epidemic] table, R0, growth_rate, final_size and R_star are names. With a [reproduction] table, the first two are. Leave out the brackets.",
    "finalsizeafter": "final_size_after(m) works only in [outputs], for a model with an [epidemic] table.",
    "eigenvalue eigenvalues eig eigen eigvals multiplier floquet stable invasion frequency equilibrium steady steadystate "
    "stode runsteady fsolve": "Name an equilibrium or an orbit in the sweep's [equilibria] table. Outputs can then ask for "
    "its states and its stability.",
    "predicted predict": "With a [fit], an output may be series(predicted(NAME)), for a data series NAME that it observes.",
    # Real functions that have no equivalent here. Listing them keeps them from being taken for typos.
    "asin acos atan2 arcsin arccos arctan2 asinh acosh atanh sec csc sech coth sinc sind cosd tand "
    "gamma beta choose dnorm qnorm expm logm sqrtm median mode quantile "
    "percentile cov cor mad prod cumprod cummax cummin norm sort length seq rep sig pos mid map lim": "It is not offered.",
}
# What to say of a function that people look for, and that is not in FUNCTIONS.
ALTERNATIVES = {name: hint for names, hint in _HINTS.items() for name in names.split()}


def _folded(name: str) -> str:
    return name.casefold().replace("_", "")


def _without_braces(hint: str) -> str:
    return re.sub(r"[{}]", "", hint)


def _is_typo(typed: str, name: str) -> bool:
    """Whether one letter is wrong, missing, doubled or out of order. A letter added at an end makes a new word."""
    if len(typed) < 3 or len(name) < 3:
        return False
    places = range(len(name))
    if len(typed) == len(name):
        swapped = (name[:i] + name[i + 1 : i + 2] + name[i] + name[i + 2 :] for i in places)
        return sum(a != b for a, b in zip(typed, name, strict=True)) == 1 or typed in swapped
    if any(typed in (name[:i] + name[i + 1 :], name[: i + 1] + name[i:]) for i in places):
        return True
    return len(name) > 5 and difflib.SequenceMatcher(None, typed, name).ratio() > 0.88


def _differ_in_digits(a: str, b: str) -> bool:
    return re.sub(r"\D", "", a) != re.sub(r"\D", "", b)


def is_misspelling(typed: str, name: str, *, is_unused: bool) -> bool:
    """Whether `typed`, which a model lacks, may well be meant for its `name`. `is_unused` says that nothing reads `name`.

    Names that differ at an end or by a digit, such as beta and beta2, are often both meant.
    """
    if _differ_in_digits(typed, name):
        return False
    if is_unused and (_folded(typed) == _folded(name) or typed in (name + name[-1], name[0] + name)):
        return True
    has_same_ends = len(name) > 3 and (typed[0], typed[-1]) == (name[0], name[-1])
    return _is_typo(typed, name) and (is_unused or has_same_ends)


def hint_for(name: str, args: Sequence[Node], functions: Collection[str]) -> str:
    """What the author of an unknown function meant by it, or "" if that is not known."""
    typed = _folded(name)
    known = {_folded(function): function for function in functions}
    if typed == "log" and len(args) == 2:
        # Mathematica puts the base first, and Vensim last.
        return _NO_LOG_BASE.format(base="base")
    if typed in known:
        return f"Did you mean {known[typed]!r}?"
    if typed in ALTERNATIVES:
        return _without_braces(ALTERNATIVES[typed])
    typos = [folded for folded in known if _is_typo(typed, folded)]
    near = [known[folded] for folded in typos if not _differ_in_digits(typed, folded)]
    return f"Did you mean {near[0]!r}?" if len(near) == 1 else ""


def may_be_data(args: Sequence[Node], states: Collection[str]) -> bool:
    """Whether a call with these arguments looks like the reading of a data series at some time."""
    read = {node.name for node in walk(args) if isinstance(node, UnboundName)}
    return len(args) == 1 and ("t" in read or read.isdisjoint(states))


def for_unknown(name: str, args: Sequence[Node], functions: Collection[str]) -> str:
    """The remedy for calling a name that means nothing."""
    fallback = "The manual's page on sweep files lists those that there are."
    if len(args) == 1 and UnboundName("t") in walk(args):
        fallback = f"If it is a measured series, give it in [data]. {fallback}"
    return hint_for(name, args, functions) or fallback


def for_wrong_count(name: str, args: Sequence[Node], usage: str) -> str:
    """The remedy for giving a function too many arguments, or too few."""
    if name == "log" and len(args) == 2:
        base = f"{args[1].value:.15g}" if isinstance(args[1], Number) else "base"
        return _NO_LOG_BASE.format(base=base)
    if name == "round" and len(args) == 2:
        return "round takes no digits. For two of them, write round(100 * x) / 100."
    if name == "mean" and len(args) == 2:
        return f"Write {usage} for the mean over time. That of two values is (a + b) / 2."
    return f"Write {usage}."


def for_declared(name: str, args: Sequence[Node], *, is_state: bool, is_defined: bool) -> str:
    """The remedy for a bracket after the name of a state, a definition or a fixed value."""
    product = f"A product needs a *: write {name} * (…)."
    if len(args) != 1:
        hint = ALTERNATIVES.get(_folded(name)) if args else None
        return _without_braces(hint) if hint else f"Write {name} without brackets."
    (argument,) = args
    time = UnboundName("t")
    if argument is time:
        if is_state or is_defined:
            return f"Write just {name}, which is its value at the time t."
        return (
            f"{name} is fixed during a run, so write just {name}. What changes in time belongs in [define]."
        )
    if is_state and time in walk([argument]):
        return (
            f"For its value one lag earlier, write delay({name}, lag). If you meant a product, it needs a *."
        )
    if is_defined and time in walk([argument]):
        return f"A definition takes no arguments. For its value one lag earlier, write delay({name}, lag). {product}"
    if (is_state or is_defined) and isinstance(argument, Number):
        return f"In [outputs], its value at that time is at({name}, {argument.value:.15g}). {product}"
    return product

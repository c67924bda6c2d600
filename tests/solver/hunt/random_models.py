"""Random models of switches, pulses and triggers, written once for sweepcore and once for `reference`.

A model has the states x and y, a clock `age`, a flag `on`, and one parameter p from 0 to 1. Neither x nor y
can fall below 0.
"""

from dataclasses import dataclass, field

import numpy as np

from tests.solver.hunt.case import log_uniform, pick, unit

STOP = 20
BACKBONES = [
    ("0.8 * x * (1 - x / 3) - 0.4 * x * y", "0.35 * x * y - 0.4 * y"),
    ("1.2 * x - 0.9 * x * y", "0.6 * x * y - 0.7 * y"),
    ("0.9 + 0.5 * sin(1.3 * t) - 0.6 * x", "0.5 * (x - y)"),
    ("0.3 * (2.5 - x) - 0.5 * x * y", "0.5 * x * y - 0.45 * y"),
]
# Each has an area of about w. Here u is the time from its centre c, in widths.
PULSES = [
    "exp(-{u}^2)",
    "1 / (1 + {u}^2)",
    "1 / (1 + {u}^4)",
    "(1 + {u}^2)^-2.7",
    "2^(-{u} * {u})",
    "exp(-abs({u}))",
    "1 - tanh({u})^2",
    "0.5 * (tanh(4 * ({u} + 1)) - tanh(4 * ({u} - 1)))",
    "1 / (1 + exp(-{u} - 1)) - 1 / (1 + exp(1 - {u}))",
    "exp(-{u}^2) * cos(3 * {u})^2",
    "exp(-(log(({time} + 1e-9) / {c}) * {c} / {w})^2)",
    "max(0, 1 - {u}^2)",
    "max(0, 1 - {u}^4)^2",
    "max(0, 1 - abs({u}))",
    "({u}^6 < 1)",
    "(exp(-{u}^2) > 0.5)",
]
# These come back every 2π.
PERIODIC_PULSES = [
    "exp((cos({time} - {c}) - 1) / {w}^2)",
    "abs(cos(({time} - {c}) / 2))^(4 / {w}^2)",
    "{w}^2 / ({w}^2 + 1 - cos({time} - {c}))",
    "exp(-(({time} - {c} - 2 * pi * floor(({time} - {c}) / (2 * pi) + 0.5)) / {w})^2)",
    "(cos({time} - {c}) + 0.01 * {w}^2 * sin({time}) > 1 - {w}^2)",
]
# Ways to write 1 where a > b, and 0 elsewhere.
SPELLINGS = ["({a} > {b})", "({b} <= {a})", "where({a} - ({b}) < 0, 0, 1)", "(not {a} < {b})"]
# More such ways, which compare a value with a max or a min that contains it.
EXTREME_SPELLINGS = [
    "({a} == max({a}, {b}))",
    "(min({a}, {b}) < {a})",
    "(max({b}, {a}) > {b})",
    "({a} != min({a}, {b}))",
]


@dataclass
class RandomModel:
    """`rates`, `integrands` and events' conditions have {0}, {1} … for the `switches`, which are pairs a > b.

    `pulses` has each one's clock, centre, width and period, so that the reference can step finely there.
    `forcing` is the data series of that name, if there is one. `units` has the factors by which sweepcore's states
    are larger than the reference's. `is_stiff` says that a saturating term may decay too quickly for RK4.
    """

    initial: dict
    rates: dict
    switches: list = field(default_factory=list)
    spelt: list = field(default_factory=list)
    pulses: list = field(default_factory=list)
    events: list = field(default_factory=list)
    integrands: dict = field(default_factory=dict)
    first: str = ""
    forcing: dict = field(default_factory=dict)
    units: dict = field(default_factory=dict)
    is_stiff: bool = False

    def tables(self):
        """The model, its data and the outputs as sweepcore takes them."""
        states = {
            name: {"initial": self.initial[name], "rate": rate.format(*self.spelt)}
            for name, rate in self.rates.items()
        }
        events = [event | {"when": event["when"].format(*self.spelt)} for event in self.events]
        outputs = {name: f"integral({text.format(*self.spelt)})" for name, text in self.integrands.items()}
        outputs |= {event["name"]: f"count({event['name']})" for event in events}
        outputs |= {"end": "final(x)", "top": "peak(y)", "low": "trough(x)"}
        outputs["first"] = f"first_time({self.first.format(*self.spelt)})"
        model = {"parameters": {"p": 0}, "define": {}, "states": states, "events": events}
        for name, factor in self.units.items():
            _rescale(model, name, factor)
        return {"model": model, "outputs": outputs, "data": {"forcing": self.forcing} if self.forcing else {}}


def _rescale(model, name, factor):
    """Replaces a state by one in other units, with a bound at 0. Its old name still means what it did."""
    scaled, old = name.upper(), model["states"].pop(name)
    model["define"][name] = f"{scaled} / {factor}"
    model["states"][scaled] = {
        "initial": old["initial"] * factor,
        "rate": f"{factor} * ({old['rate']})",
        "min": 0,
    }
    for event in model["events"]:
        event["set"] = changes = dict(event["set"])
        if name in changes:
            changes[scaled] = f"{factor} * ({changes.pop(name)})"


class _Builder:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        x, y = self.pick(BACKBONES)
        initial = {"x": self.number(0.5, 1.5), "y": self.number(0.3, 1), "age": 0, "on": 0}
        self.model = model = RandomModel(initial, {"x": x, "y": y, "age": "1", "on": "0"})
        parts = [
            self.pulse,
            self.pulse,
            self.switch,
            self.switch,
            self.kink,
            self.spray,
            self.policy,
            self.guard,
        ]
        for position in rng.choice(len(parts), rng.integers(1, 4), replace=False):
            parts[position]()
        model.integrands = {"area": "x * y", "inside": self.condition()}
        model.first = self.condition()
        for extra in (self.saturation, self.extremes, self.forcing, self.units):
            if rng.random() < 0.25:
                extra()

    def pick(self, options):
        return pick(self.rng, options)

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 4)

    def level(self, low=0.6, high=1.7):
        return f"({self.number(low, high)} + {self.number(-0.3, 0.3)} * p)"

    def above(self, a, b):
        self.model.switches.append((a, b))
        self.model.spelt.append(self.pick(SPELLINGS).format(a=a, b=b))
        return f"{{{len(self.model.switches) - 1}}}"

    def condition(self):
        level, state = self.level(), self.pick("xxy")
        match self.rng.integers(7):
            case 0:
                return f"({self.above(state, level)} and {self.above(f'{level} + {self.number(0.005, 0.2)}', state)})"
            case 1:
                return self.above("x", f"{self.level(0.8, 2)} * y")
            case 2:
                return self.above(state, f"{level} + 0.3 * sin({self.number(0.5, 4)} * t)")
            case 3:
                return f"({self.above('age', self.level(2, 8))} and {self.above(state, level)})"
            case 4:
                return self.above(f"{self.number(0.01, 0.3)}^2", f"({state} - {level})^2")
        return self.above(state, level)

    def add(self, term, states="xxy"):
        state = self.pick(states)
        self.model.rates[state] += self.pick([f" - {term} * {state}", f" + {term}"])

    def pulse(self):
        is_periodic, time = self.rng.random() < 0.3, self.pick(["t", "t", "age"])
        width = float(f"{10 ** self.rng.uniform(-2.3, -0.7):.3g}")
        centre = f"({self.number(2, 17 if time == 't' else 5)} + 1.37 * p)"
        self.model.pulses.append((time, centre, width, 2 * np.pi if is_periodic else None))
        shape = self.pick(PERIODIC_PULSES if is_periodic else PULSES)
        shape = shape.format(u=f"(({time} - {centre}) / {width})", time=time, c=centre, w=width)
        self.add(f"{self.number(0.1, 0.4) / width:.4g} * ({shape})")

    def switch(self):
        self.add(f"{self.number(0.1, 1)} * {self.condition()}")

    def kink(self):
        kink = self.pick(
            ["max(x - {}, 0)", "min(y, {})", "abs(x - {})", "clip(x, {}, 1.9)", "max(y - {}, 0)^1.5"]
        )
        self.add(f"{self.number(0.05, 0.2)} * {kink.format(self.level())}")

    def event(self, when, changes, **more):
        self.model.events.append(
            {"name": f"event{len(self.model.events)}", "when": when, "set": changes, **more}
        )

    def spray(self):
        when = self.pick([self.condition, lambda: self.above("x", self.level(1.2, 2))])()
        changes = {"x": f"{self.number(0.3, 0.8)} * x"} | self.pick([{}, {"age": "0"}, {"y": "y + 0.1"}])
        self.event(when, changes, once=bool(self.rng.random() < 0.2))

    def policy(self):
        """It comes on at one level, and goes off at another or after a time."""
        level = self.level(1, 1.8)
        self.event(f"{self.above('x', level)} and on == 0", {"on": "1", "age": "0"})
        ends = self.pick([(f"{level} - {self.number(0.1, 0.4)}", "x"), ("age", self.level(0.5, 3))])
        self.event(f"{self.above(*ends)} and on == 1", {"on": "0"})
        self.model.rates["x"] += f" - {self.number(0.3, 1)} * on * x"

    def guard(self):
        self.event(self.above(self.pick("xy"), self.level()), {"y": "0.7 * y"}, every=self.number(0.7, 3))

    def saturation(self):
        """A harvest that can use x up, or a supply that stops at a level. A smaller K would slow the reference."""
        K, room = f"{log_uniform(self.rng, 5e-3, 1e-1):.3g}", f"({self.level(1.5, 2.5)} - x)"
        sign, term = self.pick(
            [
                ("-", f"x / ({K} + x)"),
                ("-", f"x^2 / ({K}^2 + x^2)"),
                ("+", f"{room} / ({K} + abs({room}))"),
                ("+", f"{room}^2 / ({K}^2 + {room}^2)"),
            ]
        )
        self.model.rates["x"] += f" {sign} {self.number(0.3, 1)} * {term}"
        self.model.is_stiff = True

    def extremes(self):
        """A rate that follows the larger or the smaller state, and another way to spell one switch."""
        model = self.model
        model.rates["y"] += (
            f" - {self.number(0.05, 0.2)} * {self.pick(['max', 'min'])}(x, {self.level()} * y) * y"
        )
        position = self.rng.integers(len(model.switches))
        a, b = model.switches[position]
        model.spelt[position] = self.pick(EXTREME_SPELLINGS).format(a=a, b=b)

    def forcing(self):
        times = sorted({0, STOP, *(self.number(0, STOP) for _ in range(self.rng.integers(3, 30)))})
        values = [self.number(0, 0.4) for _ in times]
        self.model.forcing = {"times": times, "values": values, "between": self.pick(["linear", "step"])}
        self.add("forcing(t)")

    def units(self):
        self.model.units = {"x": unit(self.rng), "y": unit(self.rng)}


def random_model(seed):
    return _Builder(seed).model

"""A model in words, as `sweepcore models` prints it."""

from sweepcore.base.errors import listing, printable
from sweepcore.model.definition import EventDefinition, ModelDefinition, Parameter
from sweepcore.model.flows import FlowDefinition
from sweepcore.model.noise import NoiseDefinition


def _with_dimensions(name: str, by: list[str]) -> str:
    return f"{name}[{', '.join(by)}]" if by else name


def _rate(name: str, model: ModelDefinition) -> str:
    """A state's own rate, and then a term for each flow that changes it."""
    own = model.states[name].rate.text
    terms = []
    for flow_name, flow in model.flows.items():
        arriving = f"{flow_name} (moved by {flow.move.text})" if flow.move else flow_name
        if flow.source == name:
            terms.append(f"- {flow_name}")
        if flow.target == name:
            terms.append(f"+ {arriving}")
        if step := flow.changes.get(name):
            size = step.tree.known
            factor = f"({step.text}) * " if size is None else "" if abs(size) == 1 else f"{abs(size):g} * "
            terms.append(f"{'-' if size is not None and size < 0 else '+'} {factor}{flow_name}")
    if terms and own == "0":
        sign, first = terms.pop(0).split(" ", 1)
        own = first if sign == "+" else f"-{first}"
    return " ".join([own, *terms])


def _flow_line(name: str, flow: FlowDefinition) -> str:
    parts = [f"{flow.source} → {flow.target}".strip()] if flow.source or flow.target else []
    parts += [f"{state} changes by {step.text}" for state, step in flow.changes.items()]
    return f"  {name} = {flow.rate.text}    ({flow.doc + '; ' if flow.doc else ''}{', '.join(parts)})"


def _noise_line(name: str, noise: NoiseDefinition) -> str:
    parts = [f"timescale {noise.timescale.text}" if noise.timescale else "white"]
    if noise.correlation is not None:
        parts.append(f"correlation {noise.correlation}")
    return f"  {_with_dimensions(name, noise.by or [])}: {noise.doc + '; ' if noise.doc else ''}{', '.join(parts)}"


def _event_lines(event: EventDefinition) -> list[str]:
    period = {"every": event.every, "first": event.first, "until": event.until}
    parts = [f"{key} {value.text}" for key, value in period.items() if value]
    if event.at:
        parts.append("at " + ", ".join(time.text for time in event.at))
    if event.rate:
        parts.append(f"at random, at the rate {event.rate.text}")
    if event.when:
        parts.append(f"{'when' if event.is_triggered else 'if'} {event.when.text}")
    if event.once:
        parts.append("once")
    if event.after:
        parts.append(f"acting {event.after.text} later")
    lines = [f"Event {event.name + ': ' if event.name else ''}{', '.join(parts)}"]
    lines += [f"  {_with_dimensions(name, x.by or [])} ~ {x.distribution}" for name, x in event.draws.items()]
    return lines + [f"  {name} ← {value.text}" for name, value in event.changes.items()]


def _parameter_cells(name: str, parameter: Parameter) -> list[str]:
    """A parameter's name, default, bounds and meaning."""
    default = f"{parameter.default:g}" if type(parameter.default) is float else str(parameter.default)
    bounds = (("≥", parameter.min), ("≤", parameter.max))
    return [
        _with_dimensions(name, parameter.by),
        "no default" if parameter.default is None else default,
        " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None),
        parameter.doc + (f" [{parameter.units}]" if parameter.units not in ("", "1") else ""),
    ]


def describe(model: ModelDefinition) -> str:
    """The equations and parameters, for reading."""
    lines = [f"{model.name}: {model.description.strip()}".removesuffix(": "), ""]
    for name, labels in model.groups.items():
        lines.append(f"Group {name}: {listing(labels, 24) if isinstance(labels, list) else f'1 to {labels}'}")
    lines += ["", "Equations"] if model.groups else ["Equations"]
    for name, state in model.states.items():
        remark = f"{state.doc + '; ' if state.doc else ''}starts at {state.initial}"
        if state.history is not None:
            remark += f", and was {state.history} before"
        lines.append(f"  {_with_dimensions(name, state.by)}' = {_rate(name, model)}    ({remark})")
    lines += [f"  {name} = {expression.text}" for name, expression in model.define.items()]
    if model.noise:
        lines += ["", "Noise", *(_noise_line(name, noise) for name, noise in model.noise.items())]
    if model.flows:
        lines += ["", "Flows", *(_flow_line(name, flow) for name, flow in model.flows.items())]
    for event in model.events:
        lines += ["", *_event_lines(event)]
    if rows := [_parameter_cells(name, parameter) for name, parameter in model.parameters.items()]:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", "Parameters", *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
    if model.require:
        lines += ["", "A point needs", *(f"  {condition.text}" for condition in model.require)]
    if model.epidemic:
        lines += ["", "Without stepping: R0, growth_rate, final_size, theta, R_star, final_size_after(m)"]
    if table := model.reproduction:
        lines += ["", f"Without stepping: R0 and growth_rate, with {listing(table.infected)} infected"]
        lines += [f"  new in {name}: {term.text}" for name, term in table.new.items()]
        lines += [f"  {name} = {value} without the disease" for name, value in table.disease_free.items()]
    return printable("\n".join(lines))

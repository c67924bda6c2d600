"""A model in words, as `sweepcore models` prints it."""

from sweepcore.base.errors import listing, printable
from sweepcore.model.definition import ModelDefinition


def _with_dimensions(name: str, by: list[str]) -> str:
    return f"{name}[{', '.join(by)}]" if by else name


def describe(model: ModelDefinition) -> str:
    """The equations and parameters, for reading."""
    lines = [f"{model.name}: {model.description.strip()}".removesuffix(": "), ""]
    for name, labels in model.groups.items():
        lines.append(f"Group {name}: {listing(labels, 24) if isinstance(labels, list) else f'1 to {labels}'}")
    lines += [*[""] * bool(model.groups), "Equations"]
    for name, state in model.states.items():
        lines.append(
            f"  {_with_dimensions(name, state.by)}' = {state.rate.text}    ({state.doc + '; ' if state.doc else ''}starts at {state.initial})"
        )
    lines += [f"  {name} = {expression.text}" for name, expression in model.define.items()]
    for event in model.events:
        period = {"every": event.every, "first": event.first, "until": event.until}
        parts = [f"{key} {value.text}" for key, value in period.items() if value]
        parts += ["at " + ", ".join(time.text for time in event.at)] if event.at else []
        parts += [f"{'when' if event.is_triggered else 'if'} {event.when.text}"] if event.when else []
        parts += ["once"] if event.once else []
        lines += ["", f"Event {event.name + ': ' if event.name else ''}{', '.join(parts)}"]
        lines += [f"  {name} ← {value.text}" for name, value in event.changes.items()]
    rows = []
    for name, p in model.parameters.items():
        limits = " ".join(
            f"{sign} {bound:g}" for sign, bound in (("≥", p.min), ("≤", p.max)) if bound is not None
        )
        default = (
            "no default" if p.default is None else f"{p.default:g}" if type(p.default) is float else p.default
        )
        rows.append(
            (
                _with_dimensions(name, p.by),
                str(default),
                limits,
                p.doc + (f" [{p.units}]" if p.units not in ("", "1") else ""),
            )
        )
    if rows:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", "Parameters", *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
    if model.require:
        lines += ["", "A point needs", *(f"  {condition.text}" for condition in model.require)]
    if model.epidemic:
        lines += ["", "Without stepping: R0, growth_rate, final_size, theta, R_star, final_size_after(m)"]
    return printable("\n".join(lines))

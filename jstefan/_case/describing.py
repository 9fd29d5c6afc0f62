"""The text that `print(case)` shows: how every input of a case was understood.

The text is a table of `Rows`, each a label and a description. The command's summaries use the same
rows.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._files import Record
from .._files.output import quote
from .._fitting.observations import Observation, Sensor
from .._fitting.unknowns import Unknown, UnknownSeries
from .._problem.functions import Constant, Series
from .._problem.geometry import Sphere
from .._problem.material import Material
from .._problem.pending import is_labelled, is_pending
from .._problem.walls import Convection, Flux, Snow, Temperature
from .._problem.water import Water
from .._problem.weather import Weather
from .clocks import with_users_zero
from .fields import is_of_depth, quantity_at
from .inverting import measured_front
from .series import in_si, profile_of
from .statement import Statement
from .timing import is_open_ended
from .tree import arguments_of
from .wording import amount, moment, number, period

if TYPE_CHECKING:
    from .case import Case
    from .joint import JointCase

Rows = list[tuple[str, str]]


def material_text(material: Material | None) -> str:
    if material is None:
        return "none: the problem is dimensionless (see `material`)"
    varying = ", with properties that depend on the temperature" * material.varies
    return f"{material.name}, growing by {'freezing' if material.freezing else 'melting'}{varying}"


def _range(values: Any, unit: str) -> str:
    low, high = np.nanmin(values), np.nanmax(values)
    return amount(low, unit) if low == high else f"{number(low)} to {amount(high, unit)}"


def _record_text(record: Record, values: Any, unit: str) -> str:
    """Name a record's column, with the range of the `values` that are used from it."""
    name = (
        record.column if record.column.startswith("column ") else f"column {quote(record.column)}"
    )
    converted = f", given in {record.unit}" * bool(record.factor != 1 or record.offset)
    return f"{name} ({_range(values, unit)}{converted})"


def prior_text(unknown: Unknown, unit: str) -> str:
    def numbers(values: Any) -> str:
        return ", ".join(f"{float(f'{each:.4g}'):g}" for each in np.ravel(values))

    spread = "" if unknown.sd is None else f" ± {numbers(unknown.sd)}"
    kind = "unknown and varying" if isinstance(unknown, UnknownSeries) else "unknown"
    text = f"{kind}, from {numbers(unknown.guess)}{spread} {unit}".rstrip()
    return text + ", with a wide spread" * (unknown.sd is None)


def value_text(statement: Statement, path: str, given: Any) -> str:
    """Describe the input at `path`, for which the user gave `given`."""
    unit = quantity_at(path).unit * statement.physical
    if path in statement.sources:
        return _record_text(statement.sources[path], statement.signals[path].values, unit)
    if path in statement.grids:
        array, _, stated = statement.grids[path]
        sizes = ", ".join(f"{name}: {size}" for name, size in array.sizes.items())
        shown = "" if array.chunks else f"; {_range(array.values, '')}"
        return f"{quote(array.name or 'an array')} ({sizes}{shown}) in {stated.name or 'no unit'}"
    if isinstance(given, Unknown):
        return "unknown"
    if isinstance(given, str):
        return "the sensors' first readings"
    if is_of_depth(path) and is_labelled(given) and np.ndim(given):
        given = profile_of(given, path)
    if isinstance(given, Series) and not is_pending(given):
        if is_of_depth(path):
            depths = _range(given.points, "m" * statement.physical)
            return f"{np.size(given.points)} values ({_range(given.values, unit)}) at {depths}"
        return f"{np.size(given.points)} values ({_range(given.values, unit)})"
    value = given.value if isinstance(given, Constant) else given
    if np.ndim(value) or is_pending(value) or callable(value):
        if hasattr(value, "attrs") and not np.ndim(value):
            return amount(in_si(path, value), unit)
        return "a function" if callable(value) and not is_pending(value) else "a series"
    return amount(float(value), unit)


def boundary_rows(statement: Statement, wall: Any, path: str, label: str) -> Rows:
    """The rows that describe a boundary condition: the wall, the far end, a side or a pipe."""

    def text(field: str) -> str:
        return value_text(statement, f"{path}.{field}", getattr(wall, field))

    if isinstance(wall, Snow):
        top = f"temperature of the snow's top, {text('temperature')}"
        if wall.coefficient is not None:
            top = f"ambient, {text('temperature')}; coefficient {text('coefficient')}"
        return [(label, top), ("Snow", f"{text('depth')}; conductivity {text('conductivity')}")]
    if isinstance(wall, Weather):
        names = [name for name in arguments_of(wall) if name not in ("air", "day_of_year", "year")]
        given = [(name.replace("_", " ").capitalize(), text(name)) for name in names]
        # Each unknown has a row of its own.
        given = [row for row in given if row[1] != "unknown"]
        return [(label, f"weather, with the air {text('air')}"), *given]
    if isinstance(wall, Convection):
        return [(label, f"ambient, {text('ambient')}; coefficient {text('coefficient')}")]
    if isinstance(wall, Flux) and isinstance(wall.flux, Constant) and wall.flux.value == 0:
        return [(label, "insulated")]
    if isinstance(wall, Flux | Temperature):
        (field,) = arguments_of(wall)
        return [(label, f"{field}, {text(field)}")]
    fields = "; ".join(f"{field} {text(field)}" for field in arguments_of(wall))
    return [(label, f"{type(wall).__name__}: {fields}")]


def body_rows(statement: Statement) -> Rows:
    """The rows for the material, the shape, and what lies beyond the front up to the far end."""
    parts, material, layers = statement.parts, statement.material, statement.layers
    varied = material is None and statement.physical
    rows = [("Material", "it differs from cell to cell" if varied else material_text(material))]
    metres, far, shape = "m" * statement.physical, parts["far"], parts["geometry"]
    if layers and len(layers) > 1:
        sizes = [
            ("the rest" if each._fills else amount(float(each.thickness), metres))
            + " inert" * each._inert
            for each in layers
        ]
        rows.append(
            ("Layers", f"{len(layers)}: {', '.join(sizes[:8])}{', ...' * (len(sizes) > 8)}")
        )
    if shape is not None:
        radius, way = (
            value_text(statement, "geometry.radius", shape.radius),
            "in" if shape.inward else "out",
        )
        name = type(shape).__name__.lower()
        rows.append(
            ("Shape", f"{name} of radius {radius}, growing {way}ward; fluxes per wall area")
        )
    if far is None:
        return rows
    if isinstance(far, Water):
        given = {
            name: value_text(statement, f"far.{name}", v) for name, v in arguments_of(far).items()
        }
        start = given.get("temperature", "its melting point")
        return [*rows, ("Water", f"well mixed; depth {given['depth']}; from {start}")]
    other = None
    if not (layers or statement.grids):
        settled = statement.at_guesses()["far"].beyond(material, ablation=statement.case.ablation)
        other = settled.material
    start = value_text(statement, "far.temperature", far.temperature)
    rows.append(("Far phase", f"{f'{other.name}, ' if other else ''}from {start}"))
    if is_pending(far.length) or far.length < np.inf or (layers and not layers[-1]._fills):
        known = not is_pending(far.length)
        place = amount(statement.extent, metres) if known and not statement.grids else None
        place = place or value_text(statement, "far.length", far.length)
        (_, condition), *more = boundary_rows(statement, far.boundary, "far.boundary", "Far end")
        return [*rows, ("Far end", f"at {place}: {condition}"), *more]
    centre = shape is not None and shape.inward
    return [*rows, ("Far end", "the centre" if centre else "none: the body goes on")]


def wall_rows(statement: Statement) -> Rows:
    rows = boundary_rows(statement, statement.parts["wall"], "wall", "Wall")
    if statement.case.ablation:
        rows.append(("Ablation", "what melts at the wall runs off; depths count from its start"))
    if (buoyancy := statement.parts["buoyancy"]) is not None:
        numbers = [
            f"; {name} {value_text(statement, f'buoyancy.{name}', value)}"
            for name, value in arguments_of(buoyancy).items()
            if name != "heated"
        ]
        way = {"side": "from the side", "below": "from below"}.get(buoyancy.heated, "all round")
        way = "all round" if isinstance(statement.parts["geometry"], Sphere) else way
        rows.append(("Buoyancy", f"heated {way}{''.join(numbers)}"))
    if offset := statement.case.wall_offset:
        rows.append(
            ("Wall offset", f"{amount(offset, 'm' * statement.physical)}; depths count from there")
        )
    return rows


def known_rows(statement: Statement) -> Rows:
    """The rows for the first thickness and the front flux, where they are given."""
    given = {
        ("First thickness", "initial.front"): getattr(statement.parts["initial"], "front", None),
        ("Front flux", "front_flux"): statement.parts["front_flux"],
    }
    return [
        (label, value_text(statement, path, value))
        for (label, path), value in given.items()
        if value is not None and not isinstance(value, Unknown)
        if not (statement.whole_body and np.isscalar(value) and value == 0)
    ]


def reading_rows(record: Record) -> Rows:
    """The rows that say what was read of a record, what was dropped and what was assumed."""
    distinct = np.unique(record.times).size
    samples = f"{record.times.size} of {record.rows_read} rows"
    samples += f", at {distinct} distinct times" if distinct < record.times.size else ""
    dropped = "; ".join(f"{count} {reason}" for reason, count in record.dropped.items())
    return [
        ("Period", period(record)),
        ("Samples", samples),
        ("Dropped rows", dropped or "none"),
        *(("Note", note) for note in record.notes),
    ]


def observation_text(name: str, each: Observation, statement: Statement) -> str:
    unit, source = each.quantity[1] * statement.physical, statement.measurements[name].records[0]
    text = f"{quote(name)}: {each.quantity[0].lower()}"
    if isinstance(each, Sensor):
        text += f" at {_range(each.depth, 'm' * statement.physical)}"
        text += f" ({np.size(each.depth)} depths)" * (np.size(each.depth) > 1)
    converted = f", given in {source.unit}" * bool(source.factor != 1 or source.offset)
    noise = "estimated" if each.noise is None else _range(each.noise, unit.replace("°C", "K"))
    count = int(np.sum(~np.isnan(each.values)))
    return f"{text}, {count} values ({_range(each.values, unit)}{converted}); noise {noise}"


def statement_rows(statement: Statement) -> Rows:
    clock, scheme = statement.clock, statement.scheme
    rows, case, metres = body_rows(statement), statement.case, "m" * statement.physical
    if not is_open_ended(statement):
        rows.append(("Period", f"{period(clock)}, at {clock.times.size} times"))
    if case.until_front is not None:
        rows.append(("Until", f"the layer is {amount(case.until_front, metres)} thick"))
    if case.until_temperature is not None:
        depth, degrees = case.until_temperature
        goal = amount(degrees, "°C" * statement.physical)
        rows.append(("Until", f"it is {goal} at {amount(depth, metres)}"))
    rows += [] if statement.task == "invert" else wall_rows(statement)
    rows += known_rows(statement)
    for path, each in statement.unknowns.items():
        rows.append((path, prior_text(each, quantity_at(path).unit * statement.physical)))
    shown = dict(rows)
    rows += [
        (path, value_text(statement, path, None))
        for path in statement.grids
        if not any(value_text(statement, path, None) in text for text in shown.values())
    ]
    for label, group in ("Fitted", statement.fitted), ("Held out", statement.held):
        rows += [(label, observation_text(name, each, statement)) for name, each in group.items()]
    if statement.forecast_after is not None:
        rows.append(("Forecast after", moment(statement.forecast_after, clock)))
    rows += [] if statement.task == "invert" else [("Scheme", type(scheme).__name__)]
    return rows + [("Note", note) for note in statement.notes]


def _table(title: str, rows: Rows) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join([title, *(f"  {label:{width}}  {text}" for label, text in rows)])


def case_text(case: "Case") -> str:
    """Describe the case, or say why it cannot be read: users print a case to find its fault."""
    try:
        if case.verb == "fit":
            return joint_text(case.as_joint())
        if case.verb != "invert":
            return _table(f"Case to {case.verb}", statement_rows(Statement(case, case.verb)))
        record = measured_front(case)[0]
        rows = statement_rows(Statement(case, "invert", clock=with_users_zero(record)))
        rows.append(
            ("Front", _record_text(record, record.values, "m" * (case.material is not None)))
        )
        return _table("Case to invert", rows + [("Note", note) for note in record.notes])
    except ValueError as error:
        return f"Case that cannot be read: {error}"


def joint_text(joint: "JointCase") -> str:
    """Describe each run of a joint case, and which unknowns the runs share."""
    if joint.verb != "fit":
        return "\n".join(f"{label}: {case_text(case)}" for label, case in joint.cases.items())
    try:
        statements, notes = joint.statements()
    except ValueError as error:
        return f"Case that cannot be read: {error}"
    parts = [
        _table(f"Run {label}" if label else "Case to fit", statement_rows(each))
        for label, each in statements.items()
    ]
    if len(parts) > 1:
        keys = [
            (path, joint.sharing(path, each.given_unknowns.get(path, unknown)))
            for each in statements.values()
            for path, unknown in each.unknowns.items()
        ]
        counts = {key: sum(other == key for _, other in keys) for _, key in keys}
        shared = dict.fromkeys(path for path, key in keys if key is not None and counts[key] > 1)
        parts.insert(
            0, f"Case to fit in {len(parts)} runs, which share {', '.join(shared) or 'nothing'}"
        )
    return "\n".join(parts + [f"Note: {note}" for note in notes])

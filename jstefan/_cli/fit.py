"""`jstefan fit`: build a case from the flags, fit it, and write the results."""

import dataclasses
from typing import Any

import numpy as np

from .. import (
    Ablated,
    Case,
    Enthalpy,
    Front,
    IceOff,
    IceOn,
    Initial,
    Record,
    Sensor,
    SnowDepth,
    Unknown,
    UnknownSeries,
    WallFlux,
)
from .._case import borehole
from .._case.fitting import default_method
from .._case.joint import JointCase
from .._case.levels import Frame
from .._case.materials import is_layered, melting_point
from .._case.quantities import SI, quantity_of, split_quantity
from .._case.summaries.names import short_names, usual_scheme
from .._files import units
from .._files.output import quote
from .._files.record import TooFewSamples
from .._files.units import Unit
from .._messages import InputError
from . import fit_report
from .body import OF_THE_MATERIAL, body_of, wall_of
from .fit_flags import Measuring, Seeking
from .flags import Reading, Substance
from .inputs import Files
from .job import Job, file_name, finish
from .materials import far_material_of, is_physical, material_files, material_of
from .model_flags import Numerics, Shaping, Walling
from .numerics import scheme_of
from .progress import progress
from .sensors import string_of
from .solve import depths_of, duration_of
from .surface import extras_of
from .unknowns import Wishes, named_in

_COLUMNS: dict[str, Any] = {"flux_sensor": WallFlux, "ablated": Ablated, "snow": SnowDepth}
_COLUMNS |= {"ice_on": IceOn, "ice_off": IceOff}


@dataclasses.dataclass(frozen=True)
class Request:
    """The flags of a fit, except those that name and parse its files."""

    walling: Walling
    measuring: Measuring
    seeking: Seeking
    substance: Substance
    shaping: Shaping = Shaping()  # noqa: RUF009
    numerics: Numerics = Numerics()  # noqa: RUF009
    depth: list[str] | None = None


def fit(
    file: str,
    others: list[str] | None,
    reading: Reading,
    by: str | None,
    out: str,
    overwrite: bool,
    **flags: Any,
) -> None:
    request, notes = Request(**flags), list[str]()
    files = Files(
        [file, *(others or ())],
        reading,
        is_physical(request.substance) or request.measuring.borehole,
        request.measuring.front,
    )
    with progress("Reading the file"):
        case = case_of(request, files, notes) if by is None else _grouped(request, files, by, notes)
    if request.seeking.apart and by is None:
        raise InputError("--apart is given, but there is one run. Give --by, or leave it out.")
    inputs = [
        *files.names,
        *material_files(request.substance.material, request.shaping.far_material),
    ]
    selection = {"from": reading.start, "until": reading.until, "where": reading.where, "by": by}
    run_fit(case, Job(out, overwrite, inputs, selection | request.shaping.typed), notes)


def run_fit(case: Case | JointCase, job: Job, notes: list[str] | None = None) -> None:
    """Fit the case, write its files and print its summary. `notes` come from reading the flags."""
    folder = job.folder("fit", fit_report.NAMES, case)
    with progress("Fitting") as describe:
        result = (case if isinstance(case, JointCase) else case.as_joint()).fitted(describe)
        first = next(iter(result.runs.values())).statement
        title = f"Model fitted to {file_name(next(iter(first.measurements.values())).records[0])}"
        document = fit_report.summary(result, job.settings, notes or [])
        folder.write(fit_report.files(result, document, title))
    fit_report.show(result, document, title)
    finish(folder, fit_report.is_usable(result))


def _grouped(request: Request, files: Files, by: str, notes: list[str]) -> Case | JointCase:
    """The case for --by, with a run for each season or year, each site or sheet, or both."""
    keys = [key.strip() for key in by.split(",")]
    periods = (
        [
            key.lower()
            for key in keys
            if key.lower() in ("season", "year") and not files.channels.is_name(key)
        ]
        if "sheet" not in keys
        else [key for key in keys if key in ("season", "year")]
    )
    places = [key for key in keys if key.lower() not in periods]
    if len(periods) > 1 or len(places) > 1:
        raise InputError("--by takes one column, season or year, or a column and one of those two.")
    reading, cases = (
        dataclasses.replace(files.reading, pool=files.reading.pool or bool(periods)),
        {},
    )
    for label, own in (files.selections(places[0], reading) if places else {"": reading}).items():
        try:
            case = case_of(request, files.with_reading(own), notes)
        except TooFewSamples as error:
            if not places:
                raise
            notes.append(f"Left out {quote(label)}. {error}")
            continue
        except InputError as error:
            raise InputError(
                f"In {quote(label)}: " * bool(places) + str(error), error.path
            ) from None
        cases[label] = case.replace(by=next(iter(periods), None))
    if not cases:
        raise InputError(f"No group can be fitted. {notes[-1]}")
    wanted = [name for name, _ in named_in(request.seeking.apart, "--apart")]
    runs = JointCase(cases).statements()[0].values() if wanted else ()
    paths = {name: path for each in runs for path, name in short_names(each).items()}
    if strange := [name for name in wanted if name not in paths]:
        raise InputError(f"--apart names {strange[0]}, which is not unknown. Add it to --unknown.")
    apart = [paths[name] for name in wanted]
    return JointCase(cases, apart=apart) if places else cases[""].replace(apart=apart)


def case_of(request: Request, files: Files, notes: list[str]) -> Case:
    """The case of one run, as the flags describe it. Remarks are appended to `notes`."""
    walling, measuring, seeking = request.walling, request.measuring, request.seeking
    substance, shaping, physical = request.substance, request.shaping, files.physical
    wishes = Wishes(vars(seeking) | vars(walling) | vars(substance) | vars(shaping))
    if not (walling.given or measuring.borehole):
        wishes.varies.setdefault("flux", True)
    if len(walling.given) + ("flux" in wishes.varies) > 1:
        raise InputError(
            "Give one wall condition: --flux, --temperature, --ambient, --air, --surroundings, or "
            "an unknown flux. A measurement at the wall is --flux-sensor COLUMN or --sensor "
            "COLUMN@0."
        )
    front, noise = _front(
        measuring,
        files,
        {"pool": True} if walling.water_depth or "water-depth" in wishes.varies else {},
    )
    bare = Unit("", front.factor) if front else SI
    numbers = wishes.numbers(physical, bare)
    count, unit = split_quantity(measuring.wall_offset or "0", "wall_offset", "front", physical)
    offset = count * (unit or bare).factor
    if measuring.borehole:
        parts = _borehole(request, files, numbers, notes)
        offset = parts["wall_offset"]
    else:
        parts = {"wall": wall_of(walling, files, numbers, bare), "wall_offset": offset}
        parts |= body_of(substance, shaping, files, numbers, walling.water_depth)
        parts |= extras_of(walling, files, numbers)
        parts["scheme"] = scheme_of(request.numerics, usual_scheme(parts), physical)
    thickest = (
        front.values.max() - offset if front and not (walling.ablation or walling.air) else np.inf
    )
    reach = getattr(parts.get("far"), "length", thickest)
    if reach <= 0:
        raise InputError("--wall-offset is beyond the whole layer. Give its unit, as 6cm.")
    frame = Frame(offset, float(reach), melting_point(parts["material"]))
    found: list[tuple[str, Any]] = [(front.column, Front(front, noise=noise))] if front else []
    for name, kind in _COLUMNS.items():
        if (text := getattr(measuring, name)) is None:
            continue
        flag, is_flux = f"--{name.replace('_', '-')}", kind is WallFlux
        if kind in (IceOn, IceOff):
            found.append((text, kind(files.dates(text, flag))))
        else:
            pooled: Any = {} if is_flux else {"pool": True}
            record = files.column(text, "flux" if is_flux else "front", flag, **pooled)
            found.append((record.column, kind(record)))

    def sensors(texts: list[str] | None, flag: str, sd: float | None) -> list[tuple[str, Any]]:
        strings = (string_of(text, flag, files, frame, bare, notes) for text in texts or ())
        return [
            (name, Sensor(depths, records, noise=sd))
            if records[1:]
            else (name, Sensor(depths[0], records[0], noise=sd))
            for name, depths, records in strings
        ]

    found += (
        parts.pop("observations").items()
        if measuring.borehole
        else sensors(measuring.sensor, "--sensor", measuring.sensor_noise)
    )
    named = _named(found + sensors(measuring.check, "--check", None))
    start = numbers.get("initial-front")
    if start is None and seeking.initial_front is not None:
        start = quantity_of(seeking.initial_front, "initial_front", "front", physical, bare)
    flux = numbers.get("front-flux", seeking.front_flux)
    settings, method = {"resolution": seeking.resolution, "rounds": seeking.rounds}, None
    if any(each is not None for each in settings.values()):
        varying = ["wall.flux"] * isinstance(numbers.get("flux"), UnknownSeries)
        method = default_method(varying, isinstance(parts["scheme"], Enthalpy), **settings)
    case = Case(
        **parts,
        initial=None if start is None else Initial(start),
        front_flux=files.value(flux, "flux", "--front-flux", by_number=False)
        if isinstance(flux, str)
        else flux,
        observations=dict(named[: len(found)]),
        checks=dict(named[len(found) :]),
        method=method,
        depths=depths_of(request.depth, physical, bare),
        forecast_after=measuring.forecast_after,
        duration=measuring.duration and duration_of(measuring.duration, files),
        keep_all=measuring.keep_all,
        clip=walling.clip,
        bridge_gaps=request.numerics.bridge_gaps,
        task="fit",
    )
    files.check()
    return case


def _front(
    measuring: Measuring, files: Files, changes: dict[str, Any]
) -> tuple[Record | None, float | None]:
    """The measured thickness, and its noise unless that is a column."""
    if measuring.sensor_noise is not None and not (measuring.sensor or measuring.borehole):
        raise InputError("--sensor-noise is given, but no --sensor. Leave it out.")
    noise = measuring.noise
    if measuring.front is None and any(map(vars(measuring).get, ["sensor", "borehole", *_COLUMNS])):
        if noise is not None:
            raise InputError("--noise is that of --front. Give --front, or use --sensor-noise.")
        return None, None
    if noise is not None and files.is_column(noise, "front", by_number=False):
        return files.column(measuring.front, "front", "--front", noise=noise, **changes), None
    front = files.column(measuring.front, "front", "--front", **changes)
    return front, None if noise is None else quantity_of(
        noise, "noise", "front", files.physical, Unit("", front.factor)
    )


def _named(observations: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """The observations under distinct names, without the header's unit, as results are in SI."""
    found: dict[str, Any] = {}
    for index, (label, each) in enumerate(observations, 1):
        label = units.without_brackets(label).strip() or label
        found[f"{label} ({index})" if label in found else label] = each
    return list(found.items())


def _borehole(
    request: Request, files: Files, numbers: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    """The keywords of a case for --borehole: the wall, far end, sensors, material and scheme.

    The string of thermometers is that of --sensor, or else the file's levels of temperature.
    """
    measuring, shaping, substance = request.measuring, request.shaping, request.substance
    own = vars(request.walling) | vars(shaping) | {"wall_offset": measuring.wall_offset}
    if taken := [name for name, value in own.items() if value and name != "far_material"]:
        raise InputError(
            f"--borehole takes the wall and the far end from the string. Leave out `{taken[0]}`."
        )
    series: dict[float, Record] = {}
    for text in measuring.sensor or [files.levelled_variable()]:
        name, depths, records = string_of(
            text, "--sensor", files, Frame(0.0, np.inf, 0.0), SI, notes
        )
        series |= dict(zip(depths, records, strict=True))
    substance = dataclasses.replace(
        substance,
        material=substance.material or ("thawing-soil" if substance.freezing is None else None),
    )
    unknowns = {n.replace("-", "_"): numbers[n] for n in OF_THE_MATERIAL if n in numbers}
    if not numbers:
        unknowns = {"far_conductivity": Unknown()} | (
            {} if substance.conductivity else {"conductivity": Unknown()}
        )
    if (
        "soil" in str(substance.material)
        and not material_files(substance.material)
        and not substance.ice_content
    ):
        unknowns.setdefault("ice_content", Unknown())
    material = material_of(substance, unknowns)
    other = None
    if not is_layered(material):
        other = far_material_of(shaping.far_material, material, unknowns.get("far_conductivity"))
    parts = borehole.borehole_keywords(series, material, other)
    sensor = dataclasses.replace(parts["observations"]["string"], noise=measuring.sensor_noise)
    scheme = scheme_of(request.numerics, "enthalpy", True, **borehole.COARSE)
    return parts | {"observations": {name: sensor}, "scheme": scheme}

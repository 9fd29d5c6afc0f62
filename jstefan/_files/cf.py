"""Decoding a netCDF variable by the CF conventions: packing, fills, valid ranges and flags."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jstefan._files.cells import as_text
from jstefan._files.gaps import MISSING, Reasons
from jstefan._files.units import decoded

OUT_OF_RANGE, FLAGGED = "outside the valid range", "flagged bad"
SPENT = frozenset(
    [
        "_FillValue",
        "missing_value",
        "valid_range",
        "valid_min",
        "valid_max",
        "scale_factor",
        "add_offset",
        "_Unsigned",
        "actual_range",
    ]
)
"""Attributes that describe the stored numbers, and would be wrong for the decoded ones."""
# What the netCDF library leaves where nothing was written.
_DEFAULT_FILLS = {
    **{"i1": -127, "i2": -32767, "i4": -2147483647, "i8": -9223372036854775806},
    **{"u1": 255, "u2": 65535, "u4": 4294967295, "u8": 18446744073709551614},
    **dict.fromkeys(("f4", "f8"), 9.9692099683868690e36),
}
_BAD = re.compile(
    r"\b(bad|fail(s|ed|ure)?|invalid|missing|error|erroneous|reject(ed)?|wrong|unusable|fault|"
    r"faulty|malfunction|nonfunctional|spike|out(side)? (of )?(valid )?range|no data|"
    r"not (good|valid|ok|usable))\b"
)
_GOOD = re.compile(r"\b(good|ok|okay|pass(ed)?|valid|accepted|correct)\b")


def verdict(meaning: str) -> bool | None:
    """Whether a quality flag's meaning says that the value is good. None if it does not say."""
    said = " ".join(re.findall(r"[a-z]+", meaning.lower()))
    if bad := _BAD.search(said):
        return bool(re.search(r"\b(no|not|non|without) $", said[: bad.start()]))
    return True if _GOOD.search(said) else None


def attribute(variable: Any, name: str) -> str:
    """An attribute as text, which is empty if there is none."""
    return decoded(as_text(variable.attrs.get(name)))


def flags_of(variable: Any, variables: Mapping[Any, Any]) -> dict[str, Any]:
    """The variable's ancillary variables that are flags with stated meanings."""
    return {
        name: flag
        for name in attribute(variable, "ancillary_variables").replace(",", " ").split()
        if (flag := variables.get(name)) is not None
        and is_flag(flag)
        and set(flag.dims) <= set(variable.dims)
    }


def is_flag(variable: Any) -> bool:
    coded = variable.attrs.keys() & {"flag_values", "flag_masks"}
    return bool(coded) and "flag_meanings" in variable.attrs


def raised(flag: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Each meaning of a flag variable, with a mask of the values that it applies to."""
    stored, stated = np.asarray(flag.values), flag.attrs["flag_meanings"]
    meanings = attribute(flag, "flag_meanings").replace(",", " ").split()
    if isinstance(stated, list | np.ndarray):
        meanings = [as_text(each) for each in stated]
    values, masks = (_numbers(flag.attrs.get(key)) for key in ("flag_values", "flag_masks"))
    if stored.dtype.kind not in "iuf":
        letters = attribute(flag, "flag_values").replace(",", " ").split()
        yield from zip(meanings, (stored.astype(str) == each for each in letters), strict=False)
        return
    written = ~_is_fill(stored, flag.attrs, default=False) & np.isfinite(stored)
    codes = np.where(written, stored, 0).astype("i8")
    for i, meaning in enumerate(meanings[: max(len(values), len(masks))]):
        bits = codes & int(masks[i]) if i < len(masks) else codes
        yield meaning, written & (bits == values[i] if i < len(values) else bits != 0)


def decoded_type(variable: Any) -> np.dtype:
    """The floating type that holds the variable's values."""
    stored, packing = variable.dtype, _packing(variable.attrs)
    if stored.kind == "f" or (packing and stored.itemsize <= 2):
        return np.result_type(np.float32, stored, *packing.values())
    return np.dtype(float)


def decode(variable: Any, flags: Mapping[str, Any]) -> tuple[np.ndarray, Reasons]:
    """The unpacked values of a numeric variable, and a mask for each reason to drop some.

    Values that the file marks as missing, out of range or bad are NaN.
    """
    attrs, stored = variable.attrs, np.asarray(variable.values)
    absent = _is_fill(stored, attrs, default=True) | np.isnan(stored)
    signed = stored.dtype
    if signed.kind == "i" and attribute(variable, "_Unsigned").lower() == "true":
        absent = _is_fill(stored, attrs, default=False)
        stored = stored.astype(f"u{signed.itemsize}")
        absent |= _is_fill(stored, attrs, default=True)
    packing = _packing(attrs)
    values = np.array(stored, decoded_type(variable))
    with np.errstate(over="ignore"):
        values *= packing.get("scale_factor", 1)
        values += packing.get("add_offset", 0)

    def against(stated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values to compare with the attribute `stated`, and `stated` in their type.

        A limit is in packed units, unless it is a float while the stored numbers are integers.
        """
        if packing and stated.dtype.kind == "f" and signed.kind != "f":
            return values, stated.astype(values.dtype)
        recast = signed.kind == "f" or (stated.dtype.kind == "i" and signed != stored.dtype)
        return stored, stated.astype(stored.dtype) if recast else stated

    absent |= np.isin(*against(_numbers(attrs.get("missing_value"))))
    outside = np.zeros(values.shape, bool)
    both = _numbers(attrs.get("valid_range"))
    for key, end, beyond in ("valid_min", both[:1], np.less), ("valid_max", both[1:2], np.greater):
        if (limit := end if both.size == 2 else _numbers(attrs.get(key))[:1]).size:
            numbers, limit = against(limit)
            outside |= beyond(numbers, limit[0])
    bad = np.zeros(values.shape, bool)
    for flag in flags.values():
        for meaning, where in raised(flag.set_dims(dict(variable.sizes))):
            bad |= where & (verdict(meaning) is False)
    values[absent | outside | bad] = np.nan
    return values, {MISSING: absent, OUT_OF_RANGE: outside & ~absent, FLAGGED: bad & ~absent}


def _packing(attrs: Mapping[str, Any]) -> dict[str, Any]:
    stated = {key: _numbers(attrs.get(key)) for key in ("scale_factor", "add_offset")}
    return {key: numbers[0] for key, numbers in stated.items() if numbers.size}


def _is_fill(stored: np.ndarray, attrs: Mapping[str, Any], *, default: bool) -> np.ndarray:
    """A mask of the fill values. With `default`, netCDF's own fill counts if none is stated."""
    fills = _numbers(attrs.get("_FillValue"))
    # Bytes have few values to spare, so a stated range says which of them are data.
    ranged = stored.itemsize == 1 and attrs.keys() & {"valid_range", "valid_min", "valid_max"}
    if default and not ranged and not np.isfinite(fills).any():
        code = _DEFAULT_FILLS.get(stored.dtype.str[1:])
        fills = fills if code is None else np.array([code], stored.dtype)
    return np.isin(stored, fills.astype(stored.dtype) if stored.dtype.kind == "f" else fills)


def _numbers(stated: Any) -> np.ndarray:
    """A numeric attribute, which some programs write as text."""
    if stated is None or isinstance(stated, str | bytes):
        found = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", as_text(stated))
        whole = all(re.fullmatch(r"[-+]?\d{1,18}", text) for text in found)
        return np.array(found, int if whole else float)
    numbers = np.ravel(stated)
    return numbers if numbers.dtype.kind in "iuf" else _numbers(" ".join(map(as_text, numbers)))

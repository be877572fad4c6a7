"""The report as strict, versioned JSON. docs/formats.md describes it."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.support.arrays import from_json_list
from penaltydfo.support.files import write_atomically
from penaltydfo.support.text import decode

FORMAT = "penaltydfo-report"
VERSION = 5
LARGEST = 250_000_000  # bytes; above what the longest run within the size limits writes
_MOST_COORDINATES = (
    2_000_000  # in the history; beyond this its outputs, then its points, are left out
)

_NUMBER, _TEXT, _FLAG, _COUNT = math.nan, "", False, 0
_QUANTITY, _ANY_NAME = object(), object()  # a number, an array or text; and a key for all keys
_NAMED, _NUMBERS = {_ANY_NAME: _QUANTITY}, {_ANY_NAME: _NUMBER}
_STANDING = {"name": _TEXT, "kind": _TEXT, "limit": _NUMBER, "value": _NUMBER}
_TABLES = {
    "design": _NAMED, "outputs": _NAMED, "units": {_ANY_NAME: _TEXT},
    "choices": {_ANY_NAME: [_TEXT]}, "effects": {_ANY_NAME: _NUMBERS},
}  # fmt: skip
_ROWS: dict[str, dict[str, Any]] = {
    "constraints": {
        "name": _TEXT, "kind": _TEXT, "source": _TEXT, "limit": _NUMBER, "value": _NUMBER,
        "multiplier": _NUMBER, "multiplier_error": _NUMBER, "active": _FLAG, "violated": _FLAG,
        "case": _TEXT, "corner": _TEXT,
    },
    "terms": {"name": _TEXT, "value": _NUMBER, "weight": _NUMBER, "active": _FLAG},
    "optima": {
        "x": np.zeros(0), "fun": _NUMBER, "maxcv": _NUMBER, "reason": _TEXT, "count": _COUNT,
    },
    "neighbours": {
        "name": _TEXT, "value": _QUANTITY, "fun": _NUMBER, "breaks": [_TEXT], "estimate": _FLAG,
    },
    "cases": {
        "name": _TEXT, "parameters": _NAMED, "outputs": _NAMED, "failure": _TEXT,
        "nearest": [_STANDING | {"estimate": _FLAG}],
    },
    "tolerances": _STANDING | {
        "case": _TEXT, "nominal": _NUMBER, "corner": _NUMBERS, "uses": _NUMBERS, "inside": [_TEXT],
        "estimate": _FLAG,
    },
    "losses": {
        "name": _TEXT, "kind": _TEXT, "limit": _NUMBER, "share": _NUMBER, "case": _TEXT,
        "edges": np.zeros(0), "shares": np.zeros(0),
    },
    "spreads": {"name": _TEXT, "distribution": _TEXT, "if_halved": _NUMBER},
    "responses": dict.fromkeys(("name", "title", "case", "along"), _TEXT)
    | dict.fromkeys(("places", "values", "lower", "upper", "start", "beside"), np.zeros(0))
    | {"axes": [_COUNT], "is_least": _FLAG},
    "peaks": {
        "name": _TEXT, "is_whole": _FLAG, "case": _TEXT, "scatter": _NUMBER, "value": _NUMBER,
        "at": _TEXT, "place": np.zeros(0), "entry": _COUNT, "set": _COUNT, "sets": _COUNT,
    },
    "front": {"design": _NAMED, "outputs": _NAMED, "slope": _NUMBER, "break": _FLAG},
    "fit": {"name": _TEXT, "case": _TEXT, "along": _TEXT}
    | dict.fromkeys(("places", "measured", "error", "model", "start", "low", "high"), np.zeros(0))
    | {"outside": dict.fromkeys(("places", "measured"), np.zeros(0))},
    "sigma_history": {"evaluation": _COUNT, "sigma": _NUMBER},
    "history": {
        "evaluation": _COUNT, "iteration": _COUNT, "purpose": _TEXT, "objective": _NUMBER,
        "violation": _NUMBER, "criticality": _NUMBER, "radius": _NUMBER, "sigma": _NUMBER,
        "failed": _FLAG, "x": np.zeros(0), "outputs": np.zeros(0), "case": _TEXT,
    },
}  # fmt: skip
_MAY_BE_EMPTY = ("start", "beside")  # of the curves of a fit or a response
_FAILURE = {"evaluation": _COUNT, "cause": _TEXT, "x": np.zeros(0)}


def dumps(result: Mapping[str, Any]) -> str:
    """One field to a line, and one row to a line in the tables."""
    lines = []
    for name, value in fields_of(result).items():
        text = json.dumps(value, allow_nan=False)
        if name in _ROWS and value:
            text = "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"
        lines.append(f"  {json.dumps(name)}: {text}")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def fields_of(result: Mapping[str, Any]) -> dict[str, Any]:
    fields = {"format": FORMAT, "format_version": VERSION, **result}
    columns = len(result["x"]) + len(result["output_names"])
    for key, width in (("outputs", columns), ("x", len(result["x"]))):
        if len(result["history"]) * width > _MOST_COORDINATES:
            fields["history"] = [row | {key: []} for row in fields["history"]]
    fields["standard_errors"] = {n: _spelt(e) for n, e in result["standard_errors"].items()}
    fields["intervals"] = {n: list(map(_spelt, e)) for n, e in result["intervals"].items()}
    return plain(fields)


def write(result: Mapping[str, Any], path: Path) -> None:
    write_atomically(path, dumps(result))


def read(file: BinaryIO, path: Path, blank: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a report, each checked against its type in a blank result."""
    size = file.seek(0, 2)
    if size > LARGEST:
        raise ValueError(f"{path} is too large for a report: {size / 1e6:,.0f} MB")
    file.seek(0)
    if not (opening := decode(file.read(4096)).lstrip()).startswith("{"):
        what = "it is not a JSON object" if opening else "it is empty"
        raise ValueError(f"{path} is not a penaltydfo report or journal: {what}")
    file.seek(0)
    text = decode(file.read()).rstrip("\x1a")
    if _is_too_dense(text):
        raise ValueError(f"{path} is not a penaltydfo report: it has too many items for its size")
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is truncated or damaged: its JSON is invalid ({error})") from None
    return from_fields(data, path, blank)


def from_fields(data: dict[str, Any], path: Path, blank: Mapping[str, Any]) -> dict[str, Any]:
    version = data.get("format_version")
    if data.get("format", FORMAT) != FORMAT or not isinstance(version, int | float):
        raise ValueError(f"{path} is not a penaltydfo report: it has no format_version of ours")
    if version not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} has format version {version}, and this penaltydfo reads 1 to {VERSION}"
            + ": a newer release wrote it, so upgrade" * (version > VERSION)
        )
    if version == 1:
        data = _from_version_1(data)
    if version < 3:
        data = _from_version_2(data)
    if version < 4:
        data = _from_version_3(data)
    if version < 5:
        data = _from_version_4(data)
    fields = {}
    for name, example in blank.items():
        try:
            fields[name] = _field(name, data[name], example)
        except (KeyError, TypeError, ValueError, OverflowError):
            fault = "malformed" if name in data else "missing"
            raise ValueError(f"{path} is damaged: its field {name!r} is {fault}") from None
    fields["optima"] = list(map(OptimizeResult, fields["optima"]))
    sized = [fields[name] for name in ("x", "names", "lower", "upper", "scale", "bound_errors")]
    sized += [fields["multipliers"][side] for side in ("lower", "upper")]
    if len(set(map(len, sized))) > 1:
        raise ValueError(f"{path} is damaged: x, names and the bounds differ in length")
    for curve in fields["fit"] + fields["responses"]:
        arrays = {key: each for key, each in curve.items() if isinstance(each, np.ndarray)}
        lengths = {len(e) for key, e in arrays.items() if len(e) or key not in _MAY_BE_EMPTY}
        if len(lengths) > 1 or len(set(map(len, curve.get("outside", {}).values()))) > 1:
            raise ValueError(f"{path} is damaged: the curves of {curve['name']} differ in length")
    for row in (e for e in fields["losses"] if not 1 < len(e["edges"]) == len(e["shares"]) + 1):
        raise ValueError(f"{path} is damaged: the histogram of {row['name']} lacks its edges")
    return fields


def _from_version_1(data: dict[str, Any]) -> dict[str, Any]:
    added: dict[str, Any] = {
        "gap": None, "gap_limit": None, "feasibility_tol": data.get("tol"), "design": {},
        "outputs": {}, "units": {}, "output_names": [], "folder": "", "jac": [], "optima": [],
    }  # fmt: skip
    with suppress(KeyError, TypeError):  # the usual checks name what is damaged
        added["optima"] = [
            {key: data[key] for key in ("x", "fun", "maxcv", "reason")} | {"count": 1}
        ]
        added["jac"] = [None] * len(data["x"])
        added["design"] = dict(zip(data["names"], data["x"], strict=False))
        added["outputs"] = {
            row["name"]: row["value"] for row in data["constraints"] + data["terms"]
        }
    with suppress(KeyError, TypeError):
        data["history"] = [{"outputs": []} | row for row in data["history"]]
    return added | data


def _from_version_2(data: dict[str, Any]) -> dict[str, Any]:
    added: dict[str, Any] = {"easing": {}, "neighbours": [], "scale": [], "bound_errors": []}
    added["start_evaluation"] = 0
    with suppress(KeyError, TypeError, IndexError):
        added["start_evaluation"] = int(data["history"][0]["purpose"] == "start")
    with suppress(KeyError, TypeError):
        added["scale"] = added["bound_errors"] = [None] * len(data["x"])
        data["constraints"] = [row | {"multiplier_error": None} for row in data["constraints"]]
    return added | data


def _from_version_3(data: dict[str, Any]) -> dict[str, Any]:
    added: dict[str, Any] = {"fit": [], "standard_errors": {}, "correlation": []}
    added |= {"cases": [], "tolerances": [], "choices": {}, "front": [], "effects": {}}
    added["responses"] = []
    columns: dict[str, dict[str, Any]] = {
        "constraints": {"case": "", "corner": ""}, "history": {"case": ""},
        "neighbours": {"estimate": True},
    }  # fmt: skip
    for table, new in columns.items():
        with suppress(KeyError, TypeError):
            data[table] = [row | new for row in data[table]]
    return added | data


def _from_version_4(data: dict[str, Any]) -> dict[str, Any]:
    with suppress(KeyError, TypeError):
        added = {"beside": [], "axes": [], "is_least": False}
        data["responses"] = [row | added for row in data["responses"]]
    with suppress(KeyError, TypeError):
        for row in (*data["tolerances"], *(e for case in data["cases"] for e in case["nearest"])):
            row["estimate"] = False
    with suppress(KeyError, TypeError):
        for row in data["fit"]:
            row |= dict.fromkeys(("low", "high"), [None] * len(row["model"]))
            row["outside"] = {"places": [], "measured": []}
    of_yield = {"predicted_yield": None, "yield_interval": [None, None], "yield_price": None}
    return {"peaks": [], "losses": [], "spreads": [], "intervals": {}} | of_yield | data


def _is_too_dense(text: str) -> bool:
    """Tiny items take 20 times their size in memory. Beyond its points, a report has few."""
    lists = text.count("[") + text.count("{")
    items = lists + text.count(",") - _MOST_COORDINATES
    return lists > 100_000 + len(text) / 12 or items > 100_000 + len(text) / 10


def _field(name: str, value: Any, example: Any) -> Any:
    if name in _ROWS:
        return [_typed(row, _ROWS[name]) for row in _typed(value, [])]
    if name in ("lower", "upper"):
        return from_json_list(value, -math.inf if name == "lower" else math.inf)
    if name == "first_failure":
        return None if value is None else _typed(value, _FAILURE)
    if name == "easing":
        return dict(
            zip(value, from_json_list(list(dict(value).values()), math.inf).tolist(), strict=True)
        )
    if name == "standard_errors":
        return {key: _unspelt(each) for key, each in dict(value).items()}
    if name == "intervals":
        return {key: (_unspelt(low), _unspelt(high)) for key, (low, high) in dict(value).items()}
    if name == "yield_interval":
        low, high = _typed(value, [_NUMBER])
        return low, high
    if name == "correlation":
        return np.array(_typed(value, []), float).reshape(len(value), len(value))
    if name == "settings":
        return dict(value)
    if name in _TABLES:
        return _typed(value, _TABLES[name])
    if isinstance(example, list):
        return [_typed(text, _TEXT) for text in _typed(value, [])]
    return _typed(value, example)


def _spelt(number: float) -> float | str:
    return str(number) if math.isinf(number) else number


def _unspelt(value: Any) -> float:
    return float(value if value in ("inf", "-inf") else _typed(value, _NUMBER))


def _quantity(value: Any) -> Any:
    """A count stays whole."""
    if type(value) in (str, int):
        return value
    if not isinstance(value, list):
        return _typed(value, _NUMBER)
    return whole if (whole := np.array(value)).dtype.kind == "i" else np.array(value, float)


def _typed(value: Any, example: Any) -> Any:
    if example is _QUANTITY:
        return _quantity(value)
    if isinstance(example, dict) and _ANY_NAME in example:
        return {key: _typed(inner, example[_ANY_NAME]) for key, inner in dict(value).items()}
    if isinstance(example, dict):
        return {key: _typed(value[key], inner) for key, inner in example.items()}
    if isinstance(example, list) and example:
        return [_typed(each, example[0]) for each in _typed(value, [])]
    if isinstance(example, np.ndarray):
        return from_json_list(value)
    if isinstance(example, float) and (value is None or type(value) is int):
        return math.nan if value is None else float(value)
    if type(example) is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if type(value) is not type(example):
        raise TypeError
    return value


def plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

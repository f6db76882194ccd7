"""The [model] table: from it to a model, and back."""

import inspect
from collections.abc import Mapping
from typing import Any

from femchemo._agetrait.model import AgeTrait
from femchemo._agetrait.settings import Settings
from femchemo._base.errors import InputError, choose
from femchemo._base.fronts import behind
from femchemo._base.settings import as_table, match_keys
from femchemo._models.built_in.crime import Crime, Police
from femchemo._models.built_in.epidemic import Epidemic
from femchemo._models.built_in.near_repeat import NearRepeat
from femchemo._models.built_in.sir import SIR
from femchemo._models.coefficients import Store, as_text
from femchemo._models.field import Field, field_table
from femchemo._models.model import Model, with_solution

AnyModel = Model | AgeTrait
_MODELS: dict[str, Any] = {
    kind.name: kind for kind in (Crime, Police, Epidemic, SIR, NearRepeat, AgeTrait, Model)
}


def parse_model(data: object) -> AnyModel:
    table = as_table(data, "model")
    for key in (key for key in table if key.strip().lower() == "manufactured"):
        return with_solution(parse_model({k: table[k] for k in table if k != key}), table[key])
    keys = [key for key in table if key.strip().lower() == "name"]
    if not keys and "equations" in map(str.lower, table):
        table["name"], keys = Model.name, ["name"]
    if not keys:
        raise InputError(f"model.name is missing. Add one of: {', '.join(_MODELS)}.")
    kind = _MODELS[choose(table.pop(keys[0]), _MODELS, "model.name")]
    if kind is AgeTrait:
        return AgeTrait(**Settings.parse(table, "model").filled())
    if kind is not Model:
        return kind(**match_keys(table, list(inspect.signature(kind).parameters), "model"))
    arguments = match_keys(table, list(inspect.signature(Model.from_equations).parameters), "model")
    if "equations" in arguments:
        return Model.from_equations(**arguments)
    return Model(arguments.pop("fields", {}), **arguments)


def model_table(model: AnyModel, store: Store | None = None) -> dict[str, Any]:
    if isinstance(model, AgeTrait):
        return {"name": model.name, **behind(model).filled()}
    form = behind(model)
    texts = {
        name: as_text(value, form.key(name), store)
        for name, value in model.parameters.items()
        if name not in form.derived
    }
    table: dict[str, Any] = {"name": model.name}
    table |= {"manufactured": dict(form.manufactured)} if form.manufactured else {}
    if form.settings:
        table |= {name: texts.pop(name) for name in form.settings}
        optional = {"parameters": texts, "fields": _option_tables(form.options, store)}
        return table | dict(form.switches) | {key: part for key, part in optional.items() if part}
    table |= {"name": Model.name, "conserve": model.conserve}
    if model.hotspots:
        table["hotspots"] = model.hotspots
    if form.typed:
        table |= {"equations": form.typed.lines, "conserve": form.stated_groups}
        fields = _option_tables(form.typed.options, store)
    else:
        fields = _field_tables(model.fields, store)
    return table | {"parameters": texts, "observables": model.observables, "fields": fields}


def _field_tables(fields: Mapping[str, Field], store: Store | None) -> dict[str, Any]:
    return {name: field_table(f, f"model.fields.{name}", store) for name, f in fields.items()}


def _option_tables(options: Mapping[str, Field], store: Store | None) -> dict[str, Any]:
    """With only the keys that were given."""
    tables = _field_tables(options, store)
    return {name: {k: v for k, v in keys.items() if v} for name, keys in tables.items()}

"""Checked groups of keys, with messages in the words of the study file."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from rve_contracts.errors import InputError, suggestion

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_TYPES = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "string": "text in quotes",
    "bool": "true or false",
    "list": "a list in square brackets",
    "tuple": "a list in square brackets",
    "dict": "a table of keys",
    "model": "a table of keys",
}


class Settings(BaseModel):
    """The base class of every group of keys. It is frozen, and refuses NaN and unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _truth_is_no_number(cls, value: Any, info: Any) -> Any:
        annotation = cls.model_fields[info.field_name].annotation
        if isinstance(value, bool) and annotation not in (bool, bool | None):
            raise ValueError("it takes a value, not true or false.")
        return value


S = TypeVar("S", bound=BaseModel)


def key_names(model: type[BaseModel]) -> list[str]:
    """Return the keys of a group, as a study file spells them."""
    return [field.alias or name for name, field in model.model_fields.items()]


def _keys_at(model: type[BaseModel], location: tuple[Any, ...]) -> list[str]:
    """Return the keys of the innermost group on the way to pydantic's `location` of an error."""
    for step in location:
        if field := model.model_fields.get(step):
            for inner in (field.annotation, *get_args(field.annotation)):
                if isinstance(inner, type) and issubclass(inner, BaseModel):
                    model = inner
    return key_names(model)


def _describe(
    model: type[BaseModel], error: Mapping[str, Any], where: str, others: Sequence[str]
) -> str:
    """Return the message for one of pydantic's errors."""
    location, kind, context = error["loc"], error["type"], error.get("ctx", {})
    key = ".".join(part for part in (where, *location) if part and isinstance(part, str))
    if kind == "extra_forbidden":
        known = [*_keys_at(model, location), *others]
        return f"{key} is not a known key. {suggestion(location[-1], known)}"
    if kind == "missing" and isinstance(location[-1], str):
        return f"{key} is missing; add it."
    if isinstance(error["input"], dict) and kind == "value_error":
        return f"{key}: {context['error']}".removeprefix(": ")
    if kind == "value_error":
        rule = str(context["error"])
    elif bound := next((name for name in _BOUNDS if name in context), None):
        rule = f"it must be {_BOUNDS[bound]} {context[bound]:g}."
    elif kind == "literal_error":
        rule = f"it must be {context['expected']}."
    elif wanted := _TYPES.get(kind.split("_")[0]):
        rule = f"it must be {wanted}."
    else:
        rule = "it has too few values." if kind == "missing" else f"{error['msg']}."
    return f"{key} is {error['input']!r}; {rule}"


def validate(
    model: type[S], values: Mapping[str, Any], where: str = "", others: Sequence[str] = ()
) -> S:
    """Check `values` against a `model`, and return its instance.

    Args:
        model: the pydantic model of the keys.
        values: the keys as they were given.
        where: the key of their table in the study file, for messages.
        others: further keys that the table may have, which are suggested for a misspelt key.

    Raises:
        InputError: for the first fault.
    """
    try:
        return model.model_validate(dict(values))
    except ValidationError as failure:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(_describe(model, first, where, others)) from None

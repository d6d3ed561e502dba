"""Make pydantic read numbers and word its errors as `relay_env.checks` does."""

from typing import Annotated, Any, TypeVar

import pydantic

from relay_env import InputError, checks

Model = TypeVar("Model", bound=pydantic.BaseModel)


def _as_number(value: Any, info: pydantic.ValidationInfo) -> float:
    return checks.number(str(info.field_name), value)


Number = Annotated[float, pydantic.BeforeValidator(_as_number), pydantic.AllowInfNan(False)]
Count = Annotated[int, pydantic.BeforeValidator(_as_number)]


def validated(model: type[Model], values: Any) -> Model:
    """The model with these values. The first fault is raised as an `InputError`."""
    try:
        return model.model_validate(values)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
            raise cause from None
        field = ".".join(map(str, first["loc"])) or model.__name__
        if first["type"] == "missing":
            raise InputError(f"{field} is missing.") from None
        raise checks.refuse(field, first["input"], f"{first['msg']}.") from None

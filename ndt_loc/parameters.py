"""Typed, bounded parameters. ROS declarations, YAML loading and the reference derive from them."""

import dataclasses
import difflib
import math
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ndt_loc.errors import InputError

PRESETS = ("rgbd", "lidar")
Value = TypeVar("Value", bool, int, float, str)
Group = TypeVar("Group", bound="Parameters")


class Spec(NamedTuple):
    """What one parameter means, and which values it may take."""

    default: Any
    description: str
    unit: str
    bounds: tuple[float, float] | None
    choices: tuple[str, ...]
    lidar: Any

    def checked(self, name: str, value: Any) -> Any:
        """The value in the parameter's own type, or an error that names the parameter."""
        kind = type(self.default)
        if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
            value = value.item()
        if kind is float and isinstance(value, int | float) and not isinstance(value, bool):
            value = math.inf if abs(value) > sys.float_info.max else float(value)
        if type(value) is not kind:
            raise InputError(f"parameter {name} must be of type {kind.__name__}, not {value!r}")
        if kind is float and not math.isfinite(value):
            raise InputError(f"parameter {name} must be finite, not {value}")
        if self.bounds and not self.bounds[0] <= value <= self.bounds[1]:
            low, high = self.bounds
            raise InputError(f"parameter {name} must be from {low:g} to {high:g}, not {value}")
        if self.choices and value not in self.choices:
            raise InputError(
                f"parameter {name} must be one of {', '.join(self.choices)}, not {value!r}"
            )
        return value


def parameter(
    default: Value,
    description: str,
    unit: str = "",
    bounds: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    lidar: Value | None = None,
) -> Value:
    """Declare a field of a Parameters class. `lidar` is its default under that preset."""
    spec = Spec(default, description, unit, bounds, choices, lidar)
    return dataclasses.field(default=default, metadata={"spec": spec})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Parameters:
    """Base of every parameter group: values are checked when the group is made."""

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            object.__setattr__(self, name, spec.checked(name, getattr(self, name)))

    @classmethod
    @cache
    def specs(cls) -> dict[str, Spec]:
        return {field.name: field.metadata["spec"] for field in dataclasses.fields(cls)}

    @classmethod
    def create(cls: type[Group], preset: str = "rgbd", /, **overrides: Any) -> Group:
        """A preset's values with some of them replaced."""
        if preset not in PRESETS:
            raise InputError(f"unknown preset {preset!r}: choose {' or '.join(PRESETS)}")
        reject_unknown(overrides, cls.specs())
        defaults = cls._defaults(preset)
        return dataclasses.replace(defaults, **overrides) if overrides else defaults

    @classmethod
    @cache
    def _defaults(cls, preset: str) -> Any:
        lidar = {name: spec.lidar for name, spec in cls.specs().items() if spec.lidar is not None}
        return cls(**(lidar if preset == "lidar" else {}))

    @classmethod
    def pick(cls: type[Group], settings: Mapping[str, Any]) -> Group:
        """This group's share of flat settings that serve several groups."""
        own = {name: settings[name] for name in cls.specs() if name in settings}
        return cls.create(settings.get("preset", "rgbd"), **own)


def reject_unknown(names: Iterable[str], known: Iterable[str]) -> None:
    """Raise for the first name that is not known, suggesting the nearest one that is."""
    known = list(known)
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            hint = f": did you mean {close[0]}?" if close else ""
            raise InputError(f"unknown parameter {name}{hint}")

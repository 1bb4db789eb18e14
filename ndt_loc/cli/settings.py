"""Parameters from --config, --set and --preset."""

from argparse import Namespace
from typing import Any

from ndt_loc.cli.config_file import read_config
from ndt_loc.errors import InputError
from ndt_loc.parameters import Parameters, Spec, reject_unknown


def read_settings(arguments: Namespace, *groups: type[Parameters]) -> dict[str, Any]:
    """A file may also hold what only nodes use. On the command line that would be a mistake."""
    settings = read_config(arguments.config, groups) if arguments.config else {}
    specs = {name: spec for group in groups for name, spec in group.specs().items()}
    for assignment in arguments.set:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}")
        reject_unknown([name], specs)
        settings[name] = _parsed(text, specs[name])
    if arguments.preset:
        settings["preset"] = arguments.preset
    for group in groups:
        group.pick(settings)
    return settings


def _parsed(text: str, spec: Spec) -> Any:
    """Text that is no value of the type stays text, which the parameter's own check reports."""
    if isinstance(spec.default, bool):
        return {"true": True, "false": False}.get(text.lower(), text)
    try:
        return type(spec.default)(text)
    except ValueError:
        return text

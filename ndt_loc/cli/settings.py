"""Parameters from --config, --set and --preset."""

from argparse import Namespace
from typing import Any

from ndt_loc.errors import InputError
from ndt_loc.io.files import about
from ndt_loc.io.text import read_yaml
from ndt_loc.nodes.parameters import NODE_GROUPS
from ndt_loc.parameters import Parameters, Spec, reject_unknown


def read_settings(arguments: Namespace, *groups: type[Parameters]) -> dict[str, Any]:
    """A file may also hold what only nodes use. On the command line that would be a mistake."""
    settings: dict[str, Any] = {}
    if arguments.config:
        with about(arguments.config):
            settings = _flattened(read_yaml(arguments.config))
            known = [
                name for node in NODE_GROUPS.values() for group in node for name in group.specs()
            ]
            reject_unknown(settings, [*known, "use_sim_time", "initial_pose"])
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


def _flattened(tree: dict[str, Any]) -> dict[str, Any]:
    """The parameters of every node in a ROS file; a flat file as it is."""
    if "ros__parameters" in tree:
        if not isinstance(tree["ros__parameters"], dict | None):
            raise InputError("ros__parameters must hold names and values")
        return dict(tree["ros__parameters"] or {})
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        flat |= _flattened(value) if isinstance(value, dict) else {name: value}
    return flat


def _parsed(text: str, spec: Spec) -> Any:
    """Text that is no value of the type stays text, which the parameter's own check reports."""
    if isinstance(spec.default, bool):
        return {"true": True, "false": False}.get(text.lower(), text)
    try:
        return type(spec.default)(text)
    except ValueError:
        return text

"""The share of a --config file that is meant for one command."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ndt_loc.errors import InputError
from ndt_loc.io.tables.text import read_yaml
from ndt_loc.nodes.parameters import NODE_GROUPS
from ndt_loc.parameters import Parameters, reject_unknown
from ndt_loc.storage.files import about

log = logging.getLogger(__name__)
Values = dict[str, Any]
_EVERY_NODE = ("**", "*", "")  # the last is a flat file
_OF_ROS_ITSELF = ("use_sim_time", "qos_overrides", "start_type_description_service")
_MOST_DEPTH = 20  # YAML's aliases can make a section contain itself
_KNOWN = [name for node in NODE_GROUPS.values() for group in node for name in group.specs()]


def read_config(path: Path, groups: Sequence[type[Parameters]]) -> Values:
    """Each group's values come from the section of the node that has this group."""
    with about(path):
        sections = list(_sections(read_yaml(path), "", 0))
        strangers = [name for name, _ in sections if not _is_ours(name)]
        shared = _merged(sections, _EVERY_NODE)
        if len(sections) == 1 and strangers and set(sections[0][1]) <= set(_KNOWN):
            shared = sections[0][1]  # of one of our nodes under another name
        # An unknown name that is for every node may be for one that is not ours.
        reject_unknown(dict(sections).get("", {}) if strangers else shared, _KNOWN)
        settings = {n: v for n, v in shared.items() if n in _names_of(groups)}
        # Every command that reads frames has the mapper's groups, so its own node comes last.
        nodes = [node for node, own in NODE_GROUPS.items() if set(own) & set(groups)]
        nodes.sort(key=lambda node: node != "ndt_mapper")
        for node in nodes:
            section = _merged(sections, (node,))
            reject_unknown(section, _KNOWN)
            names = _names_of([group for group in groups if group in NODE_GROUPS[node]])
            settings |= {name: value for name, value in section.items() if name in names}
    if sections and not shared and not any(_node_of(name) in nodes for name, _ in sections):
        log.warning("%s has no section for %s, so it is not used", path, " or ".join(nodes))
    return settings


def _names_of(groups: Sequence[type[Parameters]]) -> set[str]:
    return {"preset", *(name for group in groups for name in group.specs())}


def _node_of(section: str) -> str:
    return section.rsplit("/", 1)[-1]


def _is_ours(section: str) -> bool:
    return _node_of(section) in (*NODE_GROUPS, *_EVERY_NODE)


def _merged(sections: list[tuple[str, Values]], nodes: Sequence[str]) -> Values:
    """As in ROS, a section for one namespace overrides one for all."""
    merged: Values = {}
    for general in (True, False):
        own: Values = {}
        for section, values in sections:
            if _node_of(section) in nodes and ("*" in section) == general:
                for name, value in values.items():
                    if own.setdefault(name, value) not in (value,) and name in _KNOWN:
                        raise InputError(
                            f"several sections give {name} for {_node_of(section)}, as "
                            f"{own[name]} and {value}: keep that of one robot"
                        )
        merged |= own
    return merged


def _sections(tree: Values, path: str, depth: int) -> Iterator[tuple[str, Values]]:
    """Each node's name with its namespaces, and its parameters."""
    if depth > _MOST_DEPTH:
        raise InputError("its sections are nested too deeply")
    own = tree.get("ros__parameters") or {}
    if not isinstance(own, dict):
        raise InputError("ros__parameters must hold names and values")
    own = dict(own)
    for name, value in tree.items():
        if name == "ros__parameters":
            continue
        if re.fullmatch(r"ros[_-]*param\w*", str(name)):
            reject_unknown([name], ["ros__parameters"])
        if isinstance(value, dict) and name != "initial_pose":
            yield from _sections(value, f"{path}/{str(name).strip('/')}", depth + 1)
        elif value is not None or not _is_ours(str(name)):
            own[name] = value
    if own:
        yield path, dict(_as_declared(own))


def _as_declared(values: Values) -> Iterator[tuple[str, Any]]:
    """ROS's initial_pose.x, nested or not, is our initial_pose__x."""
    for name, value in values.items():
        if str(name).split(".")[0] in _OF_ROS_ITSELF:
            continue
        if name == "initial_pose" and isinstance(value, dict):
            yield from ((f"{name}__{key}", number) for key, number in value.items())
        elif name != "initial_pose":
            yield str(name).replace(".", "__"), value

"""docs/parameters.md is made from the code: `python test/test_docs.py` writes it."""

import re
from pathlib import Path

from ndt_loc.io.tables.text import read_yaml
from ndt_loc.nodes.launch_settings import sections_of
from ndt_loc.nodes.parameters import NODE_GROUPS, TUNABLE
from ndt_loc.parameters import reject_unknown

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]
INTRODUCTION = """# Parameters

A node takes these as ROS parameters. The command line takes them as `--set NAME=VALUE` or from
`--config FILE`, and `register`, `OneShotLocalizer` and `PlaceDatabase` as keywords. A second
default is that of the `lidar` preset. Those marked ✓ can be set while the node runs, and the others
only while it is unconfigured. `python test/test_docs.py` writes this page.
"""


def shown(value):
    return (
        f"`{str(value).lower() if isinstance(value, bool) else value}`" if value != "" else "empty"
    )


def reference():
    lines = [INTRODUCTION]
    for node, groups in NODE_GROUPS.items():
        lines += [
            f"## {node}\n",
            "| Name | Default | Values | Meaning | |",
            "|---|---|---|---|---|",
        ]
        for name, spec in (entry for group in groups for entry in group.specs().items()):
            default = ", ".join(
                shown(value) for value in (spec.default, spec.lidar) if value is not None
            )
            values = "{:g} to {:g}".format(*spec.bounds) if spec.bounds else ", ".join(spec.choices)
            values = f"{values} {spec.unit}".strip()
            lines.append(
                f"| `{name.replace('__', '.')}` | {default} | {values} | {spec.description} |"
                f" {'✓' * (name in TUNABLE[node])} |"
            )
        lines.append("")
    return "\n".join(lines)


def test_the_parameter_reference_is_current():
    assert (ROOT / "docs" / "parameters.md").read_text() == reference()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to {file}#{anchor}"


def test_the_source_files_that_pages_name_exist():
    sources = [path.as_posix() for path in (ROOT / "ndt_loc").rglob("*.py")]
    for page in PAGES:
        for name in re.findall(r"`(\w+/[\w/]+\.py)`", page.read_text()):
            exists = (ROOT / name).exists() or any(path.endswith(f"/{name}") for path in sources)
            assert exists, f"{page.name} names {name}"


def test_the_example_configs_hold_valid_parameters():
    for path in (ROOT / "config").glob("*.yaml"):
        for node, settings in sections_of(read_yaml(path)).items():
            if path.name == "nav2_params.yaml" and node not in NODE_GROUPS:
                continue
            groups = NODE_GROUPS[node]
            reject_unknown(settings, [name for group in groups for name in group.specs()])
            assert all(group.pick(settings) for group in groups)


if __name__ == "__main__":
    (ROOT / "docs" / "parameters.md").write_text(reference())

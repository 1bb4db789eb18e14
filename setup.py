from pathlib import Path

from setuptools import find_packages, setup


def requirements(name: str) -> list[str]:
    lines = (Path(__file__).parent / "requirements" / f"{name}.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def shared(folder: str) -> tuple[str, list[str]]:
    files = sorted(str(path) for path in Path(folder).iterdir() if path.is_file())
    return f"share/ndt_loc/{folder}", files


INTERFACES = [f"ndt_loc_interfaces/{kind}" for kind in ("", "msg", "srv", "action")]
FORMATS = ["laspy[lazrs]>=2.5", "trimesh>=4.6"]
NODES = ["ndt_mapper", "iron_mcl", "one_shot_localizer", "registration_server", "nav2_supervisor"]

setup(
    name="ndt_loc",
    version="0.1.0",
    description="NDT mapping, localization and registration for robots with a depth camera",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["ndt_loc", "ndt_loc.*"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/ndt_loc"]),
        ("share/ndt_loc", ["package.xml", "resource/path.dsv"]),
        *map(shared, ["launch", "config", "rviz", *INTERFACES]),
    ],
    install_requires=requirements("runtime"),
    extras_require={
        "ros": requirements("ros"),
        "formats": FORMATS,
        "test": ["hypothesis", "pytest", *FORMATS],
        "view": ["open3d"],
        "benchmarks": ["evo", "kiss-matcher==1.0.2", "open3d", "psutil", "small-gicp==1.0.1"],
    },
    entry_points={
        "console_scripts": [
            "ndt-loc = ndt_loc.cli.main:main",
            "ndt_loc_nodes = ndt_loc.nodes.host:main",
            *(f"{node} = ndt_loc.nodes.host:{node}" for node in NODES),
        ]
    },
)

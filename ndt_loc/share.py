"""Finding the files that ship beside the Python package."""

import sys
from pathlib import Path


def shared_path(name: str) -> Path:
    """`name` is relative to the repository's root, which an install keeps in share/ndt_loc."""
    package = Path(__file__).resolve().parent
    prefixes = [*package.parents, Path(sys.prefix)]
    for root in [package.parent, *(prefix / "share" / "ndt_loc" for prefix in prefixes)]:
        if (root / "package.xml").exists() and (root / name).exists():
            return root / name
    raise FileNotFoundError(f"{name} is missing from this installation of ndt_loc")

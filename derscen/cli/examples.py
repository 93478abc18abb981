"""`derscen init`: copy the example configs and their synthetic data."""

import os
from pathlib import Path

from derscen.errors import InputError

_PACKAGE = Path(__file__).parents[1]


def write_examples(target: Path) -> list[Path]:
    """Files that are already there, and the same, are left alone. Any other in the way stops it all."""
    # A wheel carries the examples inside the package; a checkout has them beside it.
    home = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent
    sources = sorted(
        path for folder in ("configs", "data") for path in (home / folder).iterdir() if path.is_file()
    )
    contents = {target / path.relative_to(home): path.read_bytes() for path in sources}
    in_the_way = {folder for path in contents for folder in path.parents if folder.is_file()}
    in_the_way |= {
        path
        for path, content in contents.items()
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content)
    }
    if in_the_way:
        raise InputError(
            *(
                f"{path} exists, and will not be overwritten. Choose another folder."
                for path in sorted(in_the_way)
            )
        )
    for path, content in contents.items():
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    return list(contents)

"""The built-in scenarios."""

from pathlib import Path

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parents[1] / "builtin").glob("*.toml"))}

"""Where the bundled examples and meshes are, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

EXAMPLES = _ROOT / "examples"
MESHES = _ROOT / "meshes"

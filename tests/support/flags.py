"""flags.py BUILD FILE: prints the flags that clang-tidy needs for the file, one a line."""

import json
import shlex
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def flags(build: Path, source: Path) -> list[str]:
    for entry in json.loads((build / "compile_commands.json").read_text(encoding="utf-8")):
        if (build / entry["file"]).resolve() == source.resolve():
            words = shlex.split(entry["command"])
            return [word for word in words if word.startswith(("-I", "-D", "-isystem", "-std"))]
    windows = ["--target=x86_64-w64-mingw32"] if source.stem.startswith("windows") else []
    return [f"-I{ROOT}", f"-I{ROOT}/tests/support", *windows]


if __name__ == "__main__":
    print("\n".join(flags(Path(sys.argv[1]), Path(sys.argv[2]))))

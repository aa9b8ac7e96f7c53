"""Run the code of the manual and the examples, and refresh the pictures that they make.

python docs/run_pages.py [FILE ...]
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def code_of(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        return text
    return "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))


def sources() -> list[Path]:
    paths = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py")]
    return sorted(filter(code_of, paths))


def run(path: Path, folder: Path) -> subprocess.CompletedProcess[str]:
    (folder / "page.py").write_text(code_of(path), encoding="utf-8")
    environment = os.environ | {"MPLBACKEND": "Agg"}
    command = [sys.executable, "page.py"]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def main(paths: list[Path]) -> int:
    from PIL import Image  # which comes with matplotlib

    failed = 0
    for path in paths:
        with tempfile.TemporaryDirectory() as folder:
            finished = run(path, Path(folder))
            print(f"== {path.name}\n{finished.stdout}{finished.stderr}", flush=True)
            failed += finished.returncode != 0
            for picture in Path(folder).glob("*.png"):
                small = Image.open(picture).convert("RGB").quantize(128, dither=Image.Dither.NONE)
                small.save(ROOT / "docs" / "images" / picture.name, optimize=True)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main([Path(name) for name in sys.argv[1:]] or sources()))

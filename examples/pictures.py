"""Draw the manual's pictures, by running the code on its pages.

    python -m examples.pictures DIR

DIR holds the real panels, under the names in `FILES`.
"""

import contextlib
import re
import shutil
import sys
import tempfile
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# By the name that a page reads it under.
FILES = {
    "fred_md.csv": "fred_md_2023_subset.csv",
    "fred_md.zip": "vintages/fred_md_2019_to_2021.zip",
    "fred_qd.zip": "vintages/fred_qd_2019_to_2021.zip",
}
_BLOCK = re.compile(r"^( *)```python\b[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def blocks(page: Path) -> list[str]:
    """The page's Python, padded so that a traceback points at the right line."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, match.start(2)) + textwrap.dedent(match[2])
        for match in _BLOCK.finditer(text)
    ]


def files_of(page: Path) -> dict[str, str]:
    """The real panels that its code reads."""
    code = re.sub("#.*", "", "".join(blocks(page)))
    return {name: source for name, source in FILES.items() if f'"{name}"' in code}


def main(data: Path) -> None:
    for page in sorted(ROOT.glob("docs/*.md")):
        if "savefig" not in (code := "".join(blocks(page))):
            continue
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for name, source in files_of(page).items():
                shutil.copy(data / source, name)
            exec(code, {"__name__": "__main__"})
            for picture in Path().glob("*.png"):
                if f"pictures/{picture}" in page.read_text(encoding="utf-8"):
                    shutil.copy(picture, ROOT / "docs/pictures")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())

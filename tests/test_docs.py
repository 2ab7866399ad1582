"""Every ```python block of the manual runs. The blocks of one page share their names."""

import re
import sys
import textwrap
import types
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^( *)```python\b[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def blocks(page):
    text = page.read_text(encoding="utf-8")
    # The padding makes a traceback point at the right line of the page.
    return [
        "\n" * text.count("\n", 0, match.start(2)) + textwrap.dedent(match[2])
        for match in BLOCK.finditer(text)
    ]


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if blocks(page)]


def test_examples_are_found():
    assert {ROOT / "README.md", ROOT / "docs" / "data.md"} <= set(PAGES)


SLOW = ("dynamic-factor", "own-dynamics", "own-model", "reduced-rank")


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW)) for page in PAGES],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_examples_run(page, tmp_path, monkeypatch):
    import jax

    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("example")  # Dataclasses look their module up by name.
    monkeypatch.setitem(sys.modules, module.__name__, module)
    precision = jax.config.jax_enable_x64
    try:
        for block in blocks(page):
            exec(compile(block, str(page), "exec"), vars(module))
    finally:
        jax.config.update("jax_enable_x64", precision)

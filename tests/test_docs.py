"""Every ```python block of the manual runs. The blocks of one page share their names."""

import shutil
import sys
import types

import pytest

from examples.pictures import ROOT, blocks, files_of

PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if blocks(page)]


def test_examples_are_found():
    assert {ROOT / "README.md", ROOT / "docs" / "data.md"} <= set(PAGES)


SLOW = (
    "backtest",
    "dynamic-factor",
    "nowcasting",
    "outlook",
    "own-dynamics",
    "own-model",
    "paper",
    "posteriors",
    "reduced-rank",
    "round",
    "time-varying",
)


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW)) for page in PAGES],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_examples_run(page, tmp_path, monkeypatch, request):
    import jax

    for name, source in files_of(page).items():
        shutil.copy(request.getfixturevalue("data_dir") / source, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("example")  # Dataclasses look their module up by name.
    monkeypatch.setitem(sys.modules, module.__name__, module)
    precision = jax.config.jax_enable_x64
    try:
        for block in blocks(page):
            exec(compile(block, str(page), "exec"), vars(module))
    finally:
        jax.config.update("jax_enable_x64", precision)

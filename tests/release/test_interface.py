"""The releases' names, signatures and flags all remain."""

import importlib
import sys
import types

import pytest

import ssfactor.data
from tests.release import cases_0_2, commands
from tests.release.interface import breakages, surface
from tests.release.recorded import as_released

RELEASES = ("0.1.0", "0.2.0")
INTERFACE = {release: as_released(release, "interface") for release in RELEASES}
FLAGS = {release: as_released(release, "flags") for release in RELEASES}
RESULTS = {"results": INTERFACE["0.2.0"].pop("results")}
MODULES = [(release, module) for release in RELEASES for module in INTERFACE[release]]
COMMANDS = [(release, command) for release in RELEASES for command in FLAGS[release]]
# `test_results.py` runs each of its released values, however the command comes to know them.
CHECKED_BY_RUNNING = {("forecast", "--model")}


@pytest.mark.parametrize(("release", "module"), MODULES)
def test_names_and_signatures_remain(release, module):
    released = {module: INTERFACE[release][module]}
    broken = breakages(released, surface(released))
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(("release", "module"), MODULES)
def test_a_star_import_still_gives_every_name(release, module):
    namespace = vars(importlib.import_module(module))
    assert not INTERFACE[release][module].keys() - set(namespace.get("__all__", namespace))


def test_the_methods_of_results_remain():
    broken = breakages(RESULTS, {"results": cases_0_2.result_surface()})
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(("release", "command"), COMMANDS)
def test_flags_remain(release, command):
    present = commands.flags()[command]
    assert not FLAGS[release][command].keys() - present.keys()
    for name, flag in present.items():
        if name not in FLAGS[release][command]:
            assert not flag["required"], name
            continue
        was = FLAGS[release][command][name]
        for fact in ("default", "position", "values"):
            assert flag[fact] == was[fact], (name, fact)
        assert flag["required"] <= was["required"] and flag["repeats"] >= was["repeats"], name
        if was["choices"] is None:
            assert flag["choices"] is None, name
        elif (command, name) in CHECKED_BY_RUNNING:
            assert all(f"{command} {choice}" in commands.RUNS for choice in was["choices"])
        else:
            assert set(was["choices"]) <= set(flag["choices"] or ()), name


TOY = """
from dataclasses import dataclass

KINDS = ("a", "b")

def read(path, sheet=None): ...

class Base: ...

@dataclass
class Model(Base):
    rank: int = 1
    def fit(self, data, lags=1, *, seed=0): ...
    @property
    def size(self): ...
    @classmethod
    def of(cls): ...
"""
REARRANGED = """
from dataclasses import dataclass

KINDS, SEED = ("a", "b", "c"), 0

def _read(path: str, sheet: str | None = None, strict=False): ...

def __getattr__(name):
    if name == "read":
        return _read
    raise AttributeError(name)

class Other:
    def fit(self, data, lags=1, *, start=None, seed=SEED): ...
    @staticmethod
    def of(): ...

@dataclass
class Model(Other):
    rank: int = 1
    size: int = 0
"""


@pytest.fixture
def toy(monkeypatch):
    def describe(source):
        module = types.ModuleType("toy")
        monkeypatch.setitem(sys.modules, "toy", module)
        exec(source, vars(module))
        return surface({"toy": ["KINDS", "Model", "read"]})

    return describe


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def read", "def load", "toy.read: Public object was removed"),
        ("def size", "def length", "toy.Model.size: Public object was removed"),
        ("rank:", "order:", "toy.Model.rank: Public object was removed"),
        ("sheet=", "page=", "toy.read: Parameter was removed (sheet)"),
        ("*, seed=0", "**options", "toy.Model.fit: Parameter was removed (seed)"),
        ("seed=0", "seed=1", "toy.Model.fit: Parameter default was changed (seed)"),
        ("int = 1", "int = 2", "toy.Model.__init__: Parameter default was changed (rank)"),
        ("lags=1", "start=None, lags=1", "toy.Model.fit: Positional parameter was moved (lags)"),
        ("lags=1, *", "*, lags=1", "toy.Model.fit: Parameter kind was changed (lags)"),
        ("sheet=None", "sheet", "toy.read: Parameter is now required (sheet)"),
        ("seed=0", "seed=0, key", "toy.Model.fit: Parameter was added as required (key)"),
        ("    @property\n", "", "toy.Model.size: Public object points to a different kind"),
        ("    @classmethod\n", "", "toy.Model.of: Method now needs an instance"),
        ('"b"', '"c"', "toy.KINDS: Value was removed (b)"),
    ],
)
def test_the_guard_names_what_breaks(toy, old, new, message):
    assert message in "\n".join(breakages(toy(TOY), toy(TOY.replace(old, new))))


def test_the_guard_allows_moves_inheritance_and_additions(toy):
    assert breakages(toy(TOY), toy(REARRANGED)) == []


def test_the_guard_sees_changes_to_the_library_itself(monkeypatch):
    monkeypatch.delattr(ssfactor.data.Panel, "updated")
    monkeypatch.setattr(ssfactor.data, "read_codes", lambda renamed: None)
    monkeypatch.setattr(ssfactor.data.Panel.__init__, "__defaults__", (5,))
    released = {"ssfactor.data": INTERFACE["0.1.0"]["ssfactor.data"]}
    broken = "\n".join(breakages(released, surface(released)))
    assert "Panel.updated: Public object was removed" in broken
    assert "read_codes: Parameter was removed" in broken
    assert "Panel.__init__: Parameter default was changed (codes)" in broken

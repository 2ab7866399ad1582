"""A saved file's names belong to the format, and not to the classes."""

import dataclasses
import json
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest

import ssfactor as ssf
from ssfactor import kalman
from ssfactor.saving import _names
from ssfactor.saving._codec import _fields, decode, encode
from ssfactor.saving._migrations import migrated
from ssfactor.simulation import supervised_panel

# Files hold these names and fields. Add to the list, and never take from it.
STORED = json.loads((Path(__file__).parent / "stored_names.json").read_text())


def test_every_stored_name_leads_to_a_class_with_its_fields_and_back():
    assert STORED.keys() == _names._PLACES.keys()
    for name, fields in STORED.items():
        kind = _names.stored_class(name)
        assert _names.stored_name(kind) == name
        today, kept = migrated(name, dict.fromkeys(fields))
        assert today == name and set(kept) <= set(_fields(kind)), name


def test_a_class_that_is_moved_and_renamed_keeps_its_stored_name(monkeypatch):
    class Garch(NamedTuple):
        variance: float
        level: float

    written = encode(_names.stored_class("Volatility")(2.0, 3.0), None)
    Garch.__module__, Garch.__qualname__ = "ssfactor.limits", "Garch"
    monkeypatch.setattr("ssfactor.limits.Garch", Garch, raising=False)
    monkeypatch.setitem(_names._PLACES, "Volatility", "limits:Garch")
    monkeypatch.setitem(_names._NAMES, "ssfactor.limits:Garch", "Volatility")
    assert type(found := decode(written, None, {})) is Garch and found == (2.0, 3.0)
    assert encode(found, None) == written


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_dynamic_factor_structure_in_the_shape_of_0_2_0_gives_the_same_likelihood(adaptive):
    """That release stored every field, with None for those that did not apply."""
    data = supervised_panel(80, 6, n_factors=1, seed=0).data
    likelihood = ssf.DynamicFactor(1, adaptive=adaptive).likelihood(data)
    arrays = []
    written = encode(likelihood.structure, lambda x: arrays.append(x) or len(arrays) - 1)
    absent = dict.fromkeys(STORED["DynamicFactorStructure"])
    fields = absent | written["fields"] | {"bridges": None, "sources": None}
    old = written | {"name": "DynamicFactorStructure", "fields": fields}
    structure = decode(old, arrays.__getitem__, {})
    assert type(structure) is type(likelihood.structure)
    with jax.enable_x64():
        again = dataclasses.replace(likelihood, structure=structure)
        assert again(likelihood.start) == likelihood(likelihood.start)


def test_a_users_class_may_have_a_stored_name():
    class Memory(NamedTuple):
        size: int

    written = encode(Memory(3), None)
    assert type(decode(written, None, {"Memory": Memory})) is Memory


def test_an_internal_class_without_a_stored_name_is_refused():
    with pytest.raises(ssf.InputError, match="Simulation cannot be part"):
        encode(kalman.Simulation(np.zeros(1), np.zeros(1)), None)

import gc
import sys
import weakref

from ssfactor.collecting import rarely


class Cycle:
    def __init__(self):
        self.itself = self


def test_what_many_imports_made_is_old_at_once_and_can_still_be_collected(monkeypatch):
    before = gc.get_threshold()
    with rarely():
        garbage = weakref.ref(Cycle())
        for i in range(60):
            monkeypatch.setitem(sys.modules, f"imported_{i}", sys)
    assert gc.get_threshold() == before and gc.get_freeze_count() == 0
    assert any(x is garbage() for x in gc.get_objects(generation=2))
    gc.collect()
    assert garbage() is None

"""What a release recorded, with the results that were wrong replaced by the right ones.

`corrections.json` is the one table of exceptions. A row names the `release`, the `file` and the
`keys` that lead to a recorded answer, the `reason` why it was wrong, and what it is `now`.
"""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

FOLDER = Path(__file__).parent
CORRECTIONS = json.loads((FOLDER / "corrections.json").read_text())


def as_released(release, file):
    return json.loads((FOLDER / release / f"{file}.json").read_text())


def as_corrected(release, file):
    content = as_released(release, file)
    for row in CORRECTIONS:
        if (row["release"], row["file"]) == (release, file):
            *parents, last = row["keys"]
            reduce(getitem, parents, content)[last] = row["now"]
    return content

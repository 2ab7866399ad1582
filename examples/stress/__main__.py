"""Count the badly conditioned draws that each path gets right, refuses, or gets silently wrong."""

import argparse
from collections import Counter
from collections.abc import Callable
from functools import partial

import jax

from examples._tables import print_table
from examples.stress import draws, exact, peers, verdicts

Solver = Callable[[draws.Draw], tuple[exact.Answer, bool]]
OUTCOMES = ("right", "refused", "wrong")


def _solvers(draw: draws.Draw) -> dict[str, Solver]:
    alone = ["structured"] if draw.blocks else ["univariate", "collapsed", "parallel"]
    return (
        {path: partial(verdicts.ours, method=path) for path in ("auto", "square-root")}
        | {f"{path} alone": partial(verdicts.ours, method=path, fallback=False) for path in alone}
        | {"statsmodels": peers.statsmodels, "cuthbert": peers.cuthbert}
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.stress", description=__doc__)
    parser.add_argument("--draws", type=int, default=125, help="of each kind (default: 125)")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--kinds", nargs="+", default=list(draws.KINDS), choices=draws.KINDS)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    total: Counter[tuple[str, str]] = Counter()
    for kind in arguments.kinds:
        counts: Counter[tuple[str, str]] = Counter()
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.draws):
            right = exact.answer(draw := draws.draw(kind, seed))
            counts.update(
                (name, verdicts.verdict(*solve(draw), right))
                for name, solve in _solvers(draw).items()
            )
        _print(kind, counts)
        total += counts
        jax.clear_caches()
    _print("all", total)


def _print(title: str, counts: Counter[tuple[str, str]]) -> None:
    names = dict.fromkeys(name for name, _ in counts)
    print_table((title, *OUTCOMES), ((x, *(str(counts[x, o]) for o in OUTCOMES)) for x in names))


if __name__ == "__main__":
    main()

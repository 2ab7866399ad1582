"""Draw the README's picture from its example: `python -m examples.readme_picture`."""

from pathlib import Path

import ssfactor as ssf
from ssfactor.simulation import supervised_panel

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "forecast.png"


def main() -> None:
    data = supervised_panel(seed=0).data
    fit = ssf.AdaptiveFactor().fit(data, "target")
    fit.plot_forecast(12).savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()

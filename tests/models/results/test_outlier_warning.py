import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf
from ssfactor.models.results._outliers import warn_of_outliers
from tests.saving.fits import frame

pytestmark = pytest.mark.filterwarnings("error::ssfactor.errors.DataWarning")


def test_normal_data_and_one_modest_outlier_pass():
    values = np.random.default_rng(0).normal(size=(700, 200))
    values[300] = 9
    warn_of_outliers(pd.DataFrame(values))


def test_dominant_periods_are_named_by_the_fit_and_its_forecasts():
    data = frame()
    data.loc[["2002-04", "2002-05"], "target"] = [-60, 40]
    wanted = "2002-04, 2002-05 make up 9.% of the variance of 'target'.*--model adaptive"
    with pytest.warns(ssf.DataWarning, match=wanted) as caught:
        fit = ssf.SupervisedFactor(1).fit(data, "target")
    assert caught[0].filename == __file__
    with pytest.warns(ssf.DataWarning, match=wanted):
        fit.forecast(1)


def test_an_extreme_origin_is_named_after_append():
    fit = ssf.SupervisedFactor(1).fit(frame(), "target").append(frame()[-1:].assign(target=-50.0))
    with pytest.warns(ssf.DataWarning, match="'target' ends in 2004-12"):
        fit.forecast(1)

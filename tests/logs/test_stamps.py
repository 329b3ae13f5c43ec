import numpy as np
import pandas as pd
import pytest

import imperfect as imp
from imperfect.logs.text import LARGE


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%d.%m.%y %H:%M:%S"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_large_column_of_equally_long_stamps(form, shuffled):
    rng = np.random.default_rng(0)
    seconds = np.cumsum(rng.integers(1, 2000, LARGE + 7))
    order = rng.permutation(len(seconds)) if shuffled else slice(None)
    stamps = (pd.Timestamp("2010-01-01") + pd.to_timedelta(seconds[order], "s")).strftime(form)
    frame, options = pd.DataFrame({"date": stamps}), {"start": "2010-01-01", "dayfirst": True}
    np.testing.assert_allclose(imp.read_log(frame, **options).time, seconds / 86_400, rtol=1e-13)

    for clock in ("25:00:00", "12:61:00", "12:00:0?"):
        frame.loc[5, "date"] = stamps[5][:-8] + clock
        with pytest.raises(imp.LogError, match=clock[:7]):
            imp.read_log(frame, **options)


def test_a_large_column_of_repeated_days():
    days = np.sort(np.random.default_rng(0).integers(1, 4000, LARGE + 7))
    frame = pd.DataFrame({"date": (np.datetime64("2010-01-01") + days).astype(str)})
    np.testing.assert_array_equal(imp.read_log(frame, start="2010-01-01").time, days)

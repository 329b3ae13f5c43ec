"""Covariates at ends of observation that are no row of the table."""

import numpy as np
import pandas as pd
import pytest

import imperfect as imp

ORDERS = """
    Asset,Age,Load,Cost
    A,30,3,10
    A,10,1,20
    A,20,,30
    B,15,4,40
    B,60,5,50
    B,70,6,60
"""


def values(log, name):
    return log.columns[name].fillna(-1).tolist()


def test_nothing_is_made_up_unasked(read):
    assert values(read(ORDERS, end=50), "Load") == [1, -1, 3, -1, 4, -1]


def test_the_last_value_holds_unless_a_later_row_covers_the_end(read):
    log = read(ORDERS, end=50, carry="load")
    assert values(log, "Load") == [1, 1, 3, 3, 4, 5]
    assert values(log, "Cost") == [20, 30, 10, -1, 40, -1]
    assert any("last value is taken to hold" in note for note in log.notes)


def test_values_are_carried_into_end_rows_and_not_across_systems(read):
    text = "system,time,event,mode\nA,1,failure,x\nA,2,end,\nB,1,failure,\nB,2,end,y\n"
    assert read(text, carry=["mode"]).columns["mode"].fillna("").tolist() == ["x", "x", "", "y"]


def test_an_end_left_by_a_follow_up_order(read):
    log = read("Asset,Age,Load\nA,1,1\nA,10,2\nA,11,3\n", merge_within=2, carry="Load")
    assert values(log, "Load") == [1, 2, 3]


def test_the_register_gives_the_value_where_the_log_has_none(read):
    log = read(ORDERS, end=50, carry="Load", assets="Asset,Load\nA,7\nB,8\nC,9\n")
    assert values(log, "Load") == [1, 1, 3, 3, 4, 5, 9]
    assert list(log.columns) == ["Load", "Cost"]


def test_an_interval_that_is_cut_short_keeps_its_values(read):
    text = "id,tstart,tstop,status,load\n1,0,9,1,2\n1,9,20,0,3\n2,0,7,1,1\n2,7,30,1,5\n"
    assert values(read(text, end=15), "load") == [2, 3, 1, 5] == values(read(text).cut(15), "load")


def test_a_change_between_events_is_not_papered_over(read):
    text = "id,tstart,tstop,status,load\n1,0,5,1,1\n1,5,7,0,2\n1,7,9,1,3\n"
    assert values(read(text, carry="load"), "load") == [1, -1]


@pytest.mark.parametrize("name", ["Age", "Speed"])
def test_only_further_columns_are_carried(read, name):
    with pytest.raises(imp.LogError, match="carry="):
        read(ORDERS, carry=name)


def test_a_dated_export_goes_to_a_covariate_fit():
    days = np.array([10, 15, 45, 20, 25])
    orders = pd.DataFrame(
        {
            "Asset": list("AAABB"),
            "Date": pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D"),
            "hot": [True, True, False, False, True],
        }
    )
    log = imp.read_log(orders, start="2021-01-01", end="2021-02-20", carry="hot")
    fit = imp.HPP(covariates="hot").fit(log)
    # Three failures in 15 + 30 hot days, and two in 35 + 20 others.
    assert np.exp(fit.params["hot"]) == pytest.approx((3 / 45) / (2 / 55))

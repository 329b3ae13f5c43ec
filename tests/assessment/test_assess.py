"""`assess` gives the report's answers, without its page."""

import doctest
import pickle
import subprocess
import sys

import imperfect as imp
from imperfect import assessment
from imperfect.display.reporting import reworded


def test_the_example_holds():
    assert doctest.testmod(assessment) == (0, 5)


def test_a_report_is_an_assessment_with_a_page():
    log = imp.Log.from_gaps([100, 60, 20])
    found, report = assessment.assess(log, horizon=90), imp.report(log, horizon=90, title="Pumps")
    assert report.to_dict() == found.to_dict() | {"title": "Pumps"}
    assert repr(report) == f"Pumps\n\n{found!r}"
    codes = [limit.code for limit in found.limits]
    assert codes == ["open-ends", "beyond-ages", "causes-unknown"]
    for copy in (reworded(report, str.upper), pickle.loads(pickle.dumps(report))):
        assert [limit.code for limit in copy.limits] == codes


def test_it_loads_no_plots():
    code = (
        "import sys, imperfect as imp; imp.assessment.assess(imp.Log.from_gaps([100, 60, 20]));"
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_start_that_needs_repairs_is_cautioned_without_them():
    found = assessment.assess(imp.Log.from_gaps([100, 60, 20]), initial="stationary")
    assert "start-unused" in [caution.code for caution in found.cautions]

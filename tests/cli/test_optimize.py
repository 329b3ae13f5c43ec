"""`imperfect optimize`: its units, its messages and its tables."""

import pytest

from tests.cli.test_commands import PUMPS, parse, run

VALUES = "--model nhpp --param scale=1000 --param shape=2.5"
COSTS = "--repair-cost 5 --replacement-cost 1"


def test_times_in_the_log_s_unit():
    flags = f"optimize {COSTS} --unit days --draws 0 --json"
    worded = parse(run(f"{flags} --horizon 2years --period 6months", PUMPS))
    assert worded == parse(run(f"{flags} --horizon 730.5 --period 182.625", PUMPS))
    assert (worded["unit"], worded["interval_of"]) == ("days", "cost")
    assert worded["rule"] == "Replace every 182.6 days."


def test_a_yearly_discount_gets_a_caution():
    flags = f"optimize {COSTS} --draws 0 --discount 0.08 --json"
    assert "A yearly rate must be divided" in parse(run(flags, PUMPS))["notes"][0]
    assert "give --discount 0.000219." in parse(run(f"{flags} --unit days", PUMPS))["notes"][0]


def test_a_fleet_is_shown_in_words_with_its_notes():
    flags = f"optimize --fleet --frailty gamma --param frailty_var=0.3 {VALUES} {COSTS}"
    said = " ".join(run(flags, PUMPS).stdout.split())
    assert "A saving is against one period for all" in said
    assert "run to failure never infinite" in said
    assert said.count("frailty is taken from its history") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (VALUES, "judging --policy block by cost needs --repair-cost."),
        (f"{VALUES} --repair-cost -1", "--repair-cost must be"),
        (f"{VALUES} {COSTS} --horizon 6months", "Pass --unit,"),
        (f"{PUMPS} {COSTS} --policy periodic-pm --pm-cost 1", "--assume rho_pm=0.5"),
    ],
)
def test_messages_name_flags(words, message):
    result = run(f"optimize {words}")
    assert result.exit_code == 2
    assert message in result.stderr

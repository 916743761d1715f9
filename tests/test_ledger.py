"""The ledger's verdicts follow its stated rule, and its figures are the chapters'."""

import pandas as pd
import pytest

from helpers import display
from helpers.display.ledger import judge, ledger_html, verdict

PAPER = "keane_ketcham_kuminoff_neal_2019"


@pytest.mark.parametrize(
    ("printed", "ours", "word"),
    [
        ("6.15", 6.154, "equal"),
        ("6.15", 6.16, "near"),
        ("100", 110, "near"),
        ("100", 111, "far"),
        ("0.02", 0.029, "near"),
        ("0.02", -0.02, "opposite sign"),
        ("0", 3, "far"),
    ],
)
def test_one_figure(printed, ours, word):
    assert judge(printed, ours) == word


def test_only_real_data_or_a_calculation_replicates():
    assert verdict(["equal", "near", "tuned"], "real data") == "replicates"
    assert verdict(["equal", "far"], "exact calculation") == "replicates in part"
    assert verdict(["equal", "far", "far"], "real data") == "does not replicate"
    assert verdict(["equal"], "simulated data") == "agrees"
    assert verdict(["tuned"], "simulated data") == "tuned, so no test"


def test_a_comparison_reaches_the_ledger_with_its_gap():
    ours = pd.DataFrame({"overspending ($)": {"type 1": 94.5, "type 2": 280.2, "other": 1}})
    shown = display.compare(ours, "simulated", PAPER, "Table 8", "<note>", tuned=["type 2"])
    html = ledger_html(PAPER, [(("Welfare", "welfare.html"), shown.record["ledger"])], {})
    text = " ".join(html.replace("<td>", "").replace("</td>", "").split())
    for part in ["189 94 -50% far", "280 280 +0% tuned", "0 of 1 differs", "&lt;note&gt;"]:
        assert part in text
    assert "type 3 overspending ($) 346" in text.partition("more figures")[2]


def test_on_the_stand_in_the_ledger_takes_the_recorded_real_figures():
    printed = display.published("miller_yeo_2012", "Table 9")
    entry = display.compare(0 * printed, "stand-in", "miller_yeo_2012", "Table 9").record["ledger"]
    assert entry["data"] == "real data (recorded)"
    assert ["2006", "count", "1415", 1415.0, False] in entry["figures"]

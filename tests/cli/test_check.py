import re
from pathlib import Path


def test_a_bad_verdict_exits_3_and_its_advice_can_be_pasted(cli):
    bad = cli("check model.toml --households 500 --set numerics.grid_points=6")
    assert (bad.code, bad.err) == (3, "")
    assert "FAILS" in bad.out
    (setting,) = re.findall(r"numerics\.grid_points=\d+", bad.out)
    good = cli(f"check model.toml --households 500 --set {setting}")
    assert (good.code, good.err) == (0, "")
    assert good.out.splitlines()[-1].startswith("The solution is accurate")


def test_run_reports_a_bad_verdict_and_warns_of_it(cli):
    done = cli("run model.toml --households 200 --set numerics.nodes=1 -o out")
    assert done.code == 0
    for text in (done.err, Path("out/report.html").read_text()):
        assert "not accurate enough" in text
        assert "numerics.nodes=7" in text

"""The records of the study methods, whose names are resolved only when a study runs."""

import subprocess
import sys
from pkgutil import resolve_name
from typing import get_args

import pytest

from lifefolio.estimation import Study
from lifefolio.estimation.participation.economy import Variant
from lifefolio.estimation.study.methods import METHODS

PROBIT_AND_ITS_REPORT = """
import sys
import numpy as np, pandas as pd
import lifefolio as lf
from lifefolio.report.study import study_page

study = lf.estimation.load_study(sys.argv[1])
rows = np.arange(60)
result = lf.estimation.run_study(study, data=pd.DataFrame({"d": rows % 2, "x": np.sin(rows)}))
assert "Marginal effects" in study_page(study, result, None, ()).to_html()
print(*sys.modules)
"""


@pytest.mark.parametrize("name", METHODS)
def test_a_record_names_its_class_and_its_report(name):
    method = METHODS[name]
    study = method.study_class()
    assert issubclass(study, Study)
    assert name in get_args(study.model_fields["method"].annotation)
    assert method.sections
    for function in (method.estimates, *method.sections):
        assert callable(resolve_name(f"lifefolio.report.{function}"))


def test_a_method_does_not_pay_for_the_imports_of_others(tmp_path):
    (tmp_path / "study.toml").write_text('method = "probit"\nformula = "d ~ x"')
    command = [sys.executable, "-c", PROBIT_AND_ITS_REPORT, tmp_path / "study.toml"]
    imported = set(
        subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    )
    others = ("indirect", "earnings", "holdings", "participation", "euler")
    assert "lifefolio.estimation.regression" in imported
    assert not imported & {"matplotlib", *(f"lifefolio.estimation.{name}" for name in others)}


def test_a_study_takes_every_variant_of_the_economy():
    study = METHODS["limited_participation"].study_class()
    assert get_args(study.model_fields["variant"].annotation) == get_args(Variant)

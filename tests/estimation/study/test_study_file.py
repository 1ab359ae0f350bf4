import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.estimation.base.expressions import evaluate
from lifefolio.estimation.study.study_file import Study, prepare_rows

NA = np.nan
TABLE = pd.DataFrame(
    {
        "age": [20, 40, 60, 80],
        "equity": [0.0, 4.0, NA, 9.0],
        "wealth_($)": [0.0, 8.0, 1.0, 9.0],
        "region": ["north", "south", None, "`age`"],
        "married": [True, False, True, False],
        "day": pd.to_datetime(["2019-01-05", "2019-06-01", "2020-01-01", None]),
    }
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-age / 10 + 2 ** 3 * 2", [14, 12, 10, 8]),
        ("AGE // 30 + age % 30", [20, 11, 2, 22]),
        ("equity / `Wealth ($)`", [NA, 0.5, NA, 1]),
        ("maximum(sqrt(equity), 1) + married", [2, 2, NA, 3]),
        ("log(equity)", [NA, np.log(4), NA, np.log(9)]),
        ("9 ** 9 ** 9 ** 9", [NA] * 4),
        ("where(missing(equity), 0, equity)", [0, 4, 0, 9]),
        ("where(equity > 0, 1, 2)", [2, 1, NA, 1]),
        ("30 <= age < 80", [0, 1, 1, 0]),
        ("equity != 4", [1, 0, NA, 1]),
        ("not equity > 0", [1, 0, NA, 0]),
        ("equity > 0 or age == 60", [0, 1, 1, 1]),
        ("equity > 0 and age != 60", [0, 1, 0, 1]),
        ("region not in ['north', '`age`']", [0, 1, NA, 0]),
        ("age in (20, 80) and married == true", [1, 0, 0, 0]),
        ("(age > 30) & ~married | (age == 20)", [1, 1, 0, 1]),
        ("day >= '2019-06-01'", [0, 1, 1, NA]),
    ],
)
def test_values(text, expected):
    found = evaluate(text, TABLE).to_numpy(dtype=float, na_value=NA)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age = 20", "Compare with =="),
        ("", "not an expression"),
        ("agee > 1", "Did you mean age"),
        ("age.mean()", "not allowed"),
        ("age[0]", "not allowed"),
        ("age > 1 & married", "1 is not true or false"),
        ("open('notes.txt')", "open is not a function"),
        ("minimum(age)", "takes 2"),
        ("region * 2", "region must hold numbers, but holds 'north' in row 0"),
        ("age == '20'", "'20' must hold numbers"),
        ("age and married", "age is not true or false"),
    ],
)
def test_bad_expressions_are_explained(text, message):
    with pytest.raises(lf.InputError, match=message):
        evaluate(text, TABLE)


def test_columns_are_mapped_then_derived_then_selected():
    study = Study(
        method="any",
        columns={"stocks": "Equity", "wealth": "wealth ($)"},
        derive={"bonds": "wealth - stocks", "share": "stocks / wealth", "holds": "share > 0.6"},
        select=["age < 80", "bonds >= 0"],
    )
    before = TABLE.copy()
    table, notes = prepare_rows(study, TABLE)
    pd.testing.assert_frame_equal(TABLE, before)
    np.testing.assert_array_equal(table[["bonds", "share", "holds"]], [[0, NA, NA], [4, 0.5, 0]])
    assert notes[0] == (
        "select keeps 2 of 4 rows: age < 80 leaves out 1; then bonds >= 0 leaves out 1 "
        "(1 for a missing value)."
    )
    assert "share = stocks / wealth is missing or undefined in 1 " in notes[1]


def test_two_columns_can_swap_names():
    table, _ = prepare_rows(
        Study(method="any", columns={"age": "married", "married": "age"}), TABLE
    )
    assert table["married"].equals(TABLE["age"])
    assert table["age"].equals(TABLE["married"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"stocks": "equty"}}, "columns.stocks is 'equty'.*Did you mean equity"),
        ({"derive": {"x": "1 +"}}, "derive.x is '1 \\+'"),
        ({"select": "age"}, "select is 'age'.*not true or false"),
        ({"select": "age > 99"}, "none of the 4 rows"),
    ],
)
def test_messages_name_the_key(keys, message):
    with pytest.raises(lf.InputError, match=message):
        prepare_rows(Study(method="any", **keys), TABLE)


@pytest.mark.parametrize("name", ["wieght", "Weight", "weights"])
def test_a_misspelt_weight_does_not_pass_in_silence(name):
    with pytest.warns(lf.LifefolioWarning, match=f"{name} is not taken as the weight"):
        prepare_rows(Study(method="any", columns={name: "age"}), TABLE)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("married ~ agee", "data has no column agee. Did you mean age? Name yours under [columns]"),
        ("age ~ married", "survey.csv: age is 20 in row 2"),
    ],
)
def test_an_estimators_error_names_the_study_and_its_file(tmp_path, formula, message):
    TABLE.to_csv(tmp_path / "survey.csv", index=False)
    study = tmp_path / "study.toml"
    study.write_text(f'method = "probit"\ndata = "survey.csv"\nformula = "{formula}"')
    with pytest.raises(lf.InputError, match=re.escape(f"{study}: {message}")):
        lf.estimation.run_study(study)


def test_no_estimator_spells_the_data_into_a_message():
    """It must give where="data", or raise MissingColumnError, for a study to name its file."""
    files = Path(lf.estimation.__file__).parent.rglob("*.py")
    spelt = re.compile(r'"data(: | has no column)')
    assert [file.name for file in files if spelt.search(file.read_text(encoding="utf-8"))] == []

import pytest

import lifefolio as lf

PROBIT = 'method = "probit"\nformula = "d ~ x"\n'
INDIRECT = 'method = "indirect_inference"\nparameters = {"costs.entry" = [0, 1]}\n'
ADVICE = "write a path with /.*or in single quotes"


def saved(folder, text):
    (folder / "s.toml").write_text(text)
    return folder / "s.toml"


@pytest.mark.parametrize("end", ["", "\n", "  # it's mine\n"])
@pytest.mark.parametrize(
    "path",
    [
        r'"C:\Users\me\survey.dta"',
        r'"D:\research\new.dta"',
        r'"raw\table"',
        r'"\\server\share\a.csv"',
        r'"D:\research\"',
        r"C:\data\survey.dta",
    ],
)
def test_a_pasted_path_gets_advice_on_paths(tmp_path, path, end):
    with pytest.raises(lf.InputError, match=ADVICE):
        lf.estimation.load_study(saved(tmp_path, f"{PROBIT}data = {path}{end}"))


@pytest.mark.parametrize(
    "text",
    [
        INDIRECT + r'model = "models\base.toml"',
        INDIRECT + 'model = "m"\n' + r'statistics = "..\first.json"',
        'method = "euler_gmm"\n' + r'returns = "D:\returns.csv"',
    ],
)
def test_every_key_that_names_a_file_is_checked(tmp_path, text):
    with pytest.raises(lf.InputError, match=ADVICE):
        lf.estimation.load_study(saved(tmp_path, text))


def test_a_model_file_gets_the_same_advice(tmp_path):
    with pytest.raises(lf.InputError, match=ADVICE):
        lf.load_model(saved(tmp_path, '[lifecycle]\nsurvival = "C:\\Users\\life.csv"\n'))


@pytest.mark.parametrize("path", [r"'D:\research\new.dta'", r'"D:\\research\\new.dta"'])
def test_backslashes_that_are_right_stay(tmp_path, path):
    text = f'{PROBIT}data = {path}\nread.delimiter = "\\t"\n'
    study = lf.estimation.load_study(saved(tmp_path, text))
    assert (study.data, study.read.delimiter) == (r"D:\research\new.dta", "\t")
    with pytest.raises(lf.InputError, match="decimal point"):
        lf.estimation.load_study(saved(tmp_path, f"{PROBIT}x = {{a = {path}, b = 0,5}}\n"))

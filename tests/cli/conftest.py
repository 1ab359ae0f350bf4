from typing import NamedTuple

import pytest

from lifefolio.cli import main

SHORT_LIFE = """\
[lifecycle]
first_age = 50
retirement_age = 60
last_age = 69
survival = 0.98

[preferences]
risk_aversion = 6
discount_factor = 0.95

[income]
permanent_sd = 0.1
transitory_sd = 0.2
replacement_rate = 0.3

[assets]
bond_return = 1.02
equity_premium = 0.04
stock_sd = 0.2
"""


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder that holds model.toml."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.toml").write_text(SHORT_LIFE)

    def run(line, *more):
        with pytest.raises(SystemExit) as stopped:
            main([*line.split(), *more])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run

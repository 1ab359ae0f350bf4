"""The numbers of the paper's Tables I to IV."""

from math import nan
from pathlib import Path

import pandas as pd

MOMENTS = pd.DataFrame(
    [
        (46.12, 14.76, 0.26, -1.08, 34, 44, 59),
        (2.79, 1.56, 1.14, 2.40, 2, 2, 4),
        (10.35, 0.86, -1.13, 3.74, 9.88, 10.48, 10.94),
        (1.51, 1.02, 0.74, 1.58, 1, 1, 2),
        (0.81, 1.17, 1.59, 3.05, 0, 0, 2),
        (0.24, 0.55, 2.26, 4.36, 0, 0, 0),
        (1.38, 1.00, 1.21, 5.31, 1, 1, 2),
    ],
    pd.Index(
        ["age", "members", "log_income", "earners", "children", "over_64", "autos"], name="trait"
    ),
    ["mean", "sd", "skewness", "kurtosis", "q1", "median", "q3"],
)
OBSERVATIONS = 75_992
ONES = {
    "reported": 14_066, "age_35_44": 18_249, "age_45_54": 13_408, "age_55_64": 11_995,
    "age_65_up": 11_845, "high_school": 38_943, "college": 36_770, "married": 46_917,
    "european": 26_681, "spanish": 5_089, "afro_american": 7_593, "white": 64_863, "black": 8_345,
    "male": 51_247, "homeowner": 52_060, "has_earner": 64_542, "couple": 45_865,
}  # fmt: skip

PROBITS = pd.read_csv(Path(__file__).with_name("printed-probits.csv"), index_col="term")
"""Tables II and IV: a column of estimates, and one of their errors, for each model."""

PROBIT_TESTS = pd.DataFrame(
    [(nan, nan, 1112.1543, 0.0, 81.66), (3.1465, 0.0761, 17.4807, 0.8938, 81.62)],
    pd.Index(["SID", "SDD"], name="model"),
    ["j", "j_p_value", "s", "s_p_value", "percent_correct"],
)

_PREFERENCES = ["risk_aversion", "risk_aversion_error", "discount_factor", "discount_factor_error"]
_EULER = {
    "M1a": (0.4404, 0.3343, 0.9940, 0.0113, 1.74, 9.95, "(0, 0.06) ∪ (0.09, 9.50)"),
    "M2a": (0.2294, 0.1631, 1.0020, 0.0017, 2.03, 38.37, "(0.22, 9.40)"),
    "M3a": (0.6842, 0.2867, 0.9869, 0.0180, 2.07, 17.40, "(0, 9.40)"),
    "M4a": (0.9533, 0.2281, 0.9765, 0.0189, 2.64, 50.74, "empty"),
    "M1b": (0.6044, 0.5118, 0.9889, 0.0312, 1.67, 12.82, "(0, 7.30)"),
    "M2b": (0.4691, 0.3102, 0.9997, 0.0131, 2.13, 32.85, "(0.20, 6.40)"),
    "M3b": (0.9065, 0.7021, 0.9643, 0.0702, 2.36, 10.14, "(0, 7.20)"),
    "M4b": (1.0429, 0.3141, 0.9599, 0.0346, 3.24, 31.05, "empty"),
    "M1c": (0.6328, 0.3641, 0.9846, 0.0215, 1.78, 10.70, "(0, 0.02) ∪ (0.42, 11.70)"),
    "M2c": (0.4369, 0.2419, 0.9975, 0.0084, 2.03, 19.32, "(0.27, 12.00)"),
    "M3c": (0.7538, 0.3223, 0.9781, 0.0245, 2.01, 10.58, "(0, 11.9)"),
    "M4c": (0.8771, 0.2111, 0.9809, 0.0175, 2.57, 49.33, "empty"),
}
EULER = pd.DataFrame(
    list(_EULER.values()),
    pd.Index(list(_EULER), name="model"),
    [*_PREFERENCES, "j", "s", "s_set_59"],
)

JOINT = pd.DataFrame(
    [
        (0.4727, 0.3324, 0.9933, 0.0190, 5.1484, 0.3980, 45.4571, 81.60),
        (0.5515, 0.3783, 0.9879, 0.0263, 5.8363, 0.5590, 54.9898, 81.60),
        (1.9523, 0.5810, 0.7830, 0.1339, 4.6613, 0.4586, 41.7842, 81.62),
        (1.4742, 0.3940, 0.8714, 0.0729, 5.8387, 0.5587, 56.4334, 81.60),
    ],
    pd.Index([f"INSPE{number}" for number in range(1, 5)], name="model"),
    [*_PREFERENCES, "j", "j_p_value", "s", "percent_correct"],
)

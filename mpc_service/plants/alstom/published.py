"""The ALSTOM benchmark's published figures, in SI units.

Limits and the 1.2 s figure: Al Seyab and Cao (2006). Operating points and `PSINK` gains: Sivakumar and
Anithamary (2012). Steady gains and bandwidths: Hao, Liu and Tan (2010).
"""

INPUTS = ("WCHR", "WAIR", "WCOL", "WSTM")
OUTPUTS = ("CVGAS", "MASS", "PGAS", "TGAS")
LOADS = (0, 50, 100)  # percent
SAMPLE_TIME = 1.0

UNITS = dict.fromkeys(INPUTS, "kg/s") | {
    "CVGAS": "J/kg",
    "MASS": "kg",
    "PGAS": "Pa",
    "TGAS": "K",
    "PSINK": "Pa",
    "coal_quality": "%",
    "load": "%",
}
INPUT_LIMITS = {"WCHR": (0.0, 3.5), "WAIR": (0.0, 20.0), "WCOL": (0.0, 10.0), "WSTM": (0.0, 6.0)}
INPUT_RATES = {"WCHR": 0.2, "WAIR": 1.0, "WCOL": 0.2, "WSTM": 1.0}  # per second
OUTPUT_BANDS = {"CVGAS": 1e4, "MASS": 500.0, "PGAS": 1e4, "TGAS": 1.0}  # either side of the setpoint
COAL_QUALITY_LIMIT = 18.0  # percent, either way

# One value for each of LOADS.
STEADY_INPUTS = {
    "WCHR": (0.5, 0.89, 0.9),
    "WAIR": (4.34, 10.89, 17.42),
    "WCOL": (2.136, 5.34, 8.55),
    "WSTM": (0.676, 1.69, 2.70),
}
STEADY_OUTPUTS = {
    "CVGAS": (4.71e6, 4.49e6, 4.36e6),
    "MASS": (10000.0, 10000.0, 10000.0),
    "PGAS": (1.12e6, 1.55e6, 2.0e6),
    "TGAS": (1115.1, 1181.1, 1223.2),
}

# At 100% load; a row for each of OUTPUTS and a column for each of INPUTS.
STEADY_GAINS = (
    (33033.0, -36637.0, 38095.0, -40669.0),
    (-5809.0, -1547.0, 4012.0, -740.0),
    (507.0, 13377.0, 739.0, 7779.0),
    (1.45, 21.1, -18.1, -46.7),
)
# In rad/s, where the gain first falls to 0.707 of its steady value. Hao's relative gain array follows from
# the transpose, but only the matrix as printed obeys the bed's mass balance (models/plants/README.md).
BANDWIDTHS = (
    (0.0124, 0.3386, 0.2560, 0.3098),
    (0.0003, 0.0004, 0.0003, 0.0010),
    (0.0410, 0.0512, 3.7161, 0.8952),
    (0.05731, 0.0029, 0.0042, 0.0006),
)
EFFECTIVE_RGA = (
    (0.0001, -0.0193, 0.0043, 1.0149),
    (1.0071, -0.0083, 0.0008, 0.0003),
    (-0.0027, 0.5678, 0.4543, -0.0194),
    (-0.0045, 0.4598, 0.5406, 0.0041),
)
# For each of OUTPUTS, the 2-norm of its row of steady gains at whichever load makes it largest.
LARGEST_GAIN_NORMS = (8.58e5, 5.21e4, 1.55e4, 164.64)

PSINK_GAINS = {0: 0.986, 50: 0.954}  # steady gain to PGAS, by load
PSINK_STEP = -2e4
PGAS_ESCAPE_TIME = 1.2  # until PGAS leaves its band after that step, at 0% load with no control
SETTLING_TIME = 1e4  # roughly

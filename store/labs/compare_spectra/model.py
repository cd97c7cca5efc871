"""The VIPA study's bands and structs, which its analysis, its saved files and our exports share."""

DB = "dB re 1 uV^2/Hz"

BANDS = {
    "delta": (2.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "beta1": (12.0, 16.0),
    "beta2": (16.0, 23.0),
    "beta3": (23.0, 30.0),
    "gamma": (30.0, 45.0),
}
# The original's group tests stop gamma early, though its bars do not.
BETWEEN_GAMMA = (30.0, 40.0)

# For each field of a contrast's element: the result variable, and its dimension after `band`, if any.
TEST_FIELDS = {
    "scalpstat": ("scalp_statistic", None),
    "scalpperm": ("scalp_null", "permutation"),
    "scalppvals": ("scalp_p", None),
    "scalpsig": ("scalp_significant", None),
    "truestat": ("channel_statistic", "channel"),
    "chanperm": ("channel_null", "permutation"),
    "chan_pvals": ("channel_p", "channel"),
    "sigdif": ("channel_significant", "channel"),
}

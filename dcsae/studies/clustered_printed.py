"""Designs and printed results of Torkashvand, Jafari Jozani and Torabi (2017), section 6."""

from math import nan

Row = tuple[float, ...]

CLUSTER_SIZES = (33, 37, 32, 14, 34, 65, 4, 13, 18, 18)
COEFFICIENTS = (2.8093, 0.0059)
# Sampling variances are uniform between 0.25 and each of these: the columns of Tables 4 to 6.
LARGEST_SAMPLING_VARIANCES = (0.5, 1.5, 2.5, 3.5)

DISTINCT: Row = (1, 8, 25, 5, 64, 10, 49, 36, 40, 13)
PARTLY_EQUAL: Row = (1, 8, 25, 25, 64, 25, 49, 40, 40, 13)
MODERATE: Row = (1, 1, 2, 4, 2.5, 4, 3, 3, 5, 6)

# Table 4. Our copy has a single 0.96 for the first column of the third and fourth rows.
POWER = {
    DISTINCT: (1, 1, 1, 1),
    PARTLY_EQUAL: (1, 1, 1, 1),
    MODERATE: (nan, 0.97, 0.90, 0.86),
    (1.5, 1.5, 2.4, 6, 4, 4, 5.9, 4, 6, 4): (0.96, 0.89, 0.79, 0.74),
    (0.1, 0.5, 0.2, 0.5, 0.25, 0.4, 0.49, 0.3, 0.4, 0.13): (0.50, 0.26, 0.19, 0.22),
    (0.1, 0.1, 0.2, 0.15, 0.25, 0.3, 0.12, 0.3, 0.09, 0.13): (0.36, 0.21, 0.17, 0.20),
}
# Table 5, for MODERATE, by the sizes of the clusters removed.
POWER_WITHOUT = {
    (65,): (0.99, 0.95, 0.87, 0.82),
    (4,): (1, 0.98, 0.92, 0.87),
    (65, 37): (0.94, 0.87, 0.75, 0.70),
    (65, 37, 34): (0.95, 0.89, 0.78, 0.72),
    (65, 37, 34, 33): (0.69, 0.60, 0.53, 0.48),
}
# Table 6, by the common variance.
SIZE = {
    0.1: (0.14, 0.15, 0.13, 0.13),
    1: (0.15, 0.16, 0.15, 0.18),
    1.2: (0.15, 0.16, 0.15, 0.18),
    2: (0.15, 0.15, 0.14, 0.15),
    3: (0.15, 0.16, 0.15, 0.18),
    20: (0.15, 0.16, 0.15, 0.16),
}
# Tables 2 and 3: mean squared error of the moment and the REML estimates.
MOMENT_MSE = {
    DISTINCT: (0.09, 2.37, 26.57, 2.73, 155.73, 2.03, 702.52, 119.69, 112.03, 12.80),
    PARTLY_EQUAL: (0.10, 2.40, 26.60, 55.83, 155.78, 12.08, 704.98, 147.54, 112.08, 12.83),
}
REML_MSE = {
    DISTINCT: (0.07, 2.38, 27.00, 2.67, 159.23, 2.03, 767.33, 123.32, 118.05, 12.91),
    PARTLY_EQUAL: (0.07, 2.39, 27.01, 58.25, 159.25, 12.15, 772.09, 152.07, 118.75, 13.02),
}

# Each row below: minimum, nine deciles, maximum and mean over the areas.
# Tables 7 and 10: ratios of empirical MSPEs. A decile of Table 7's last column is illegible.
MSPE_RATIO: dict[Row, dict[str, Row]] = {
    DISTINCT: {
        "simple/complete": (0.92, 0.99, 0.99, 1, 1, 1.01, 1.02, 1.03, 1.04, 1.19, 1.67, 1.05),
        "simple/combined": (0.90, 0.98, 0.99, 0.99, 1, 1.01, 1.01, 1.03, 1.04, 1.14, 1.49, 1.03),
        "combined/complete": (0.97, 0.99, 1, 1, 1, 1, nan, 1.01, 1.02, 1.04, 1.18, 0.92),
    },
    PARTLY_EQUAL: {
        "simple/complete": (0.96, 0.99, 0.99, 1, 1, 1, 1.01, 1.01, 1.03, 1.20, 1.66, 1.04),
        "simple/combined": (0.96, 0.99, 0.99, 1, 1, 1, 1.01, 1.01, 1.02, 1.17, 1.62, 1.04),
        "combined/complete": (0.96, 0.99, 1, 1, 1, 1, 1, 1, 1.01, 1.01, 1.10, 0.96),
    },
}
# Tables 8 and 11: relative bias of the MSPE estimate, in percent.
RELATIVE_BIAS: dict[Row, dict[str, Row]] = {
    DISTINCT: {
        "simple": (-34, -16, -11, -8, -3, 0, 4, 7, 12, 20, 57, 1),
        "complete": (-34, -16, -12, -7, -4, 0, 2, 8, 12, 20, 55, 1),
        "combined": (-34, -17, -12, -8, -5, -1, 2, 8, 12, 20, 56, 1),
    },
    PARTLY_EQUAL: {
        "simple": (-34, -16, -12, -8, -4, 1, 4, 7, 12, 20, 57, 1),
        "complete": (-34, -16, -12, -7, -4, 0, 2, 8, 13, 20, 56, 1),
        "combined": (-34, -16, -11, -7, -4, -1, 3, 8, 12, 20, 56, 1),
    },
}
# Tables 9 and 12: variance of the MSPE estimate, times 10,000.
MSPE_VARIANCE: dict[Row, dict[str, Row]] = {
    DISTINCT: {
        "simple": (12, 14, 16, 19, 23, 26, 30, 35, 39, 43, 47, 28),
        "complete": (8, 13, 16, 18, 21, 23, 27, 31, 37, 40, 48, 26),
        "combined": (10, 14, 16, 19, 21, 25, 28, 31, 37, 40, 48, 26),
    },
    PARTLY_EQUAL: {
        "simple": (12, 14, 17, 20, 23, 26, nan, 35, 39, 43, 47, 28),
        "complete": (9, 13, 16, 19, 21, 24, 27, 32, 37, 42, 48, 26),
        "combined": (9, 13, 16, 19, 21, 24, 27, 32, 37, 42, 48, 26),
    },
}

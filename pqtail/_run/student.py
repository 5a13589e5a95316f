"""Student's t quantile. SciPy has it, but takes longer to import than most estimates take."""

from statistics import NormalDist


def critical_value(confidence: float, freedom: float) -> float:
    """Return the multiplier of a standard error for a two-sided interval."""
    z = -NormalDist().inv_cdf((1 - confidence) / 2)
    if freedom < 4 * z * z:
        from scipy.special import stdtrit

        return -float(stdtrit(freedom, (1 - confidence) / 2))
    # Fisher's expansion (Abramowitz and Stegun 26.7.5), good to 1e-5 here.
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / freedom ** (i + 1) for i, term in enumerate(terms))

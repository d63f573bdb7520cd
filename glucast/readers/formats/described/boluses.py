"""Split each bolus into its immediate and extended parts, as each format writes them.

Each public function takes a table's rows and returns them with `bolus_u` as the part that came at
once, and `extended_u` as the part that took `minutes`. It sets `warning` where it had to guess.
"""

import pandas as pd

MINUTE = pd.Timedelta(minutes=1)
MAX_DURATION_MIN = 24 * 60
SHARE_TOLERANCE_PCT = 3  # A pump rounds each part to its step.


def split_diasend_boluses(rows: pd.DataFrame) -> pd.DataFrame:
    """Split Diasend's boluses, whose dose is the total. Many pumps state neither part."""
    immediate_u, extended_u = rows["immediate_u"], rows["extended_u"]
    total_u = rows["bolus_u"].fillna(immediate_u.add(extended_u, fill_value=0))
    has_no_parts = (total_u > 0) & (rows["minutes"] > 0) & immediate_u.isna() & extended_u.isna()
    # If a bolus was stopped early, its total is less than the sum of its parts. The shortfall is
    # taken from the extended part.
    extended_u = (total_u - immediate_u).fillna(extended_u)
    extended_u = extended_u.mask(has_no_parts, total_u).clip(0, total_u)
    warning = "combination boluses whose parts are unknown, spread whole over their duration"
    rows = rows.assign(
        bolus_u=total_u - extended_u.fillna(0),
        extended_u=extended_u,
        warning=rows["warning"].mask(has_no_parts, warning),
    )
    return _immediate_if_duration_unknown(rows)


def split_tandem_boluses(rows: pd.DataFrame) -> pd.DataFrame:
    """Split Tandem's boluses, whose dose may be the immediate part or the total.

    In t:connect's export it is the immediate part. Tandem Source is not known to differ, but one
    other program takes its dose as the total. So for Tandem Source, we take whichever meaning fits
    `standard_pct`, the share of the bolus that was requested at once.
    """
    dose_u, extended_u = rows["bolus_u"].fillna(0), rows["extended_u"]

    def has_requested_share(immediate_u: pd.Series) -> pd.Series:
        share_pct = 100 * immediate_u / (immediate_u + extended_u)
        return (share_pct - rows["standard_pct"].fillna(0)).abs() <= SHARE_TOLERANCE_PCT

    is_t_connect = rows["planned_u"].notna()  # Only t:connect gives the size that was planned.
    is_immediate_part = is_t_connect | has_requested_share(dose_u) | (dose_u < extended_u)
    is_total = ~is_immediate_part & has_requested_share(dose_u - extended_u)
    warnings = rows["warning"].mask(
        extended_u.notna() & ~is_immediate_part & ~is_total,
        "extended parts that were added to their dose, though it may include them",
    )
    warnings = warnings.mask(
        is_t_connect & extended_u.isna() & rows["extended_end"].isna(),
        "extended parts that were still running, and are not counted",
    )
    start = rows["extended_start"].fillna(rows["time"])
    rows = rows.assign(
        bolus_u=dose_u - extended_u.where(is_total, 0),
        delay_min=(start - rows["time"]) / MINUTE,
        minutes=_actual_duration_min((rows["extended_end"] - start) / MINUTE, rows["minutes"]),
        warning=warnings,
    )
    return _immediate_if_duration_unknown(rows)


def _actual_duration_min(clock_min: pd.Series, planned_min: pd.Series) -> pd.Series:
    """Return how long each bolus took by the clock, or as planned if the clock was changed.

    A bolus may stop early, but it never runs longer than planned, nor backwards.
    """
    return clock_min.where(clock_min > 0, planned_min).clip(upper=planned_min)


def _immediate_if_duration_unknown(rows: pd.DataFrame) -> pd.DataFrame:
    """Count an extended part with no usable duration as immediate, since it was still given."""
    is_extended = rows["extended_u"] > 0
    has_no_duration = is_extended & ~rows["minutes"].between(0, MAX_DURATION_MIN, "right")
    bolus_u = rows["bolus_u"] + rows["extended_u"].where(has_no_duration, 0)
    warning = "extended parts, taken as given at once since their length is unknown"
    return rows.assign(
        bolus_u=bolus_u.where(bolus_u > 0),
        extended_u=rows["extended_u"].where(is_extended & ~has_no_duration),
        warning=rows["warning"].mask(has_no_duration, warning),
    )

"""Boluses that are given over time, as each format writes them.

Each function takes a table's rows, and gives them with `bolus_u` as the part that came at once and
`extended_u` as the part that took `minutes`. `doubt` says where that is a guess.
"""

import pandas as pd

MINUTE = pd.Timedelta(minutes=1)
LONGEST_MIN = 24 * 60
SAME_SHARE_PCT = 3  # A pump rounds each part to its step.


def diasend_parts(rows: pd.DataFrame) -> pd.DataFrame:
    """Its dose is the total. Many pumps give the duration, and neither part."""
    immediate_u, extended_u = rows["immediate_u"], rows["extended_u"]
    total_u = rows["bolus_u"].fillna(immediate_u.add(extended_u, fill_value=0))
    unknown = (total_u > 0) & (rows["minutes"] > 0) & immediate_u.isna() & extended_u.isna()
    # One that was stopped early has less than its parts, and it is the second that was cut.
    extended_u = (total_u - immediate_u).fillna(extended_u).mask(unknown, total_u).clip(0, total_u)
    doubt = "combination boluses whose parts are unknown, spread whole over their duration"
    rows = rows.assign(
        bolus_u=total_u - extended_u.fillna(0),
        extended_u=extended_u,
        doubt=rows["doubt"].mask(unknown, doubt),
    )
    return _with_known_lengths(rows)


def tandem_parts(rows: pd.DataFrame) -> pd.DataFrame:
    """t:connect's dose is the first part alone.

    Tandem Source is not known to differ, but one other program takes its dose as the total. So
    there the share that was asked for at once decides.
    """
    dose_u, extended_u = rows["bolus_u"].fillna(0), rows["extended_u"]

    def is_the_share(first_u: pd.Series) -> pd.Series:
        share_pct = 100 * first_u / (first_u + extended_u)
        return (share_pct - rows["standard_pct"].fillna(0)).abs() <= SAME_SHARE_PCT

    # Only t:connect gives the size that was planned.
    is_first_part = rows["planned_u"].notna() | is_the_share(dose_u) | (dose_u < extended_u)
    is_total = ~is_first_part & is_the_share(dose_u - extended_u)
    running = rows["planned_u"].notna() & extended_u.isna() & rows["extended_end"].isna()
    doubt = rows["doubt"].mask(
        extended_u.notna() & ~is_first_part & ~is_total,
        "extended parts that were added to their dose, though it may include them",
    )
    start = rows["extended_start"].fillna(rows["time"])
    rows = rows.assign(
        bolus_u=dose_u - extended_u.where(is_total, 0),
        delay_min=(start - rows["time"]) / MINUTE,
        minutes=_minutes_taken((rows["extended_end"] - start) / MINUTE, rows["minutes"]),
        doubt=doubt.mask(running, "extended parts that were still running, and are not counted"),
    )
    return _with_known_lengths(rows)


def _minutes_taken(by_clock_min: pd.Series, planned_min: pd.Series) -> pd.Series:
    """It may stop early. It never runs long, or backwards, unless the clock was changed."""
    return by_clock_min.where(by_clock_min > 0, planned_min).clip(upper=planned_min)


def _with_known_lengths(rows: pd.DataFrame) -> pd.DataFrame:
    """Insulin that cannot be spread was still given."""
    at_once = (rows["extended_u"] > 0) & ~rows["minutes"].between(0, LONGEST_MIN, "right")
    bolus_u = rows["bolus_u"] + rows["extended_u"].where(at_once, 0)
    doubt = "extended parts, taken as given at once since their length is unknown"
    return rows.assign(
        bolus_u=bolus_u.where(bolus_u > 0),
        extended_u=rows["extended_u"].where(~at_once & (rows["extended_u"] > 0)),
        doubt=rows["doubt"].mask(at_once, doubt),
    )

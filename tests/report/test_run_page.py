"""The report of a pipeline's run, as a browser shows it."""

import numpy as np
import pandas as pd
import pytest

from browser import chart_traces, choose, scroll_to, text_of
from glucast.scoring import clarke_zones, parkes_zones
from glucast.scoring.grids import dts_zones
from glucast.workspace.versioned_files import read_versioned_json
from workspaces import family_metrics

pytestmark = pytest.mark.slow


def best_forecasts(workspace, horizon_min):
    """Read the best model's forecasts at one horizon."""
    best = read_versioned_json(workspace.best)["best"]
    forecasts = pd.read_parquet(workspace.forecasts)
    return forecasts[(forecasts["model"] == best) & (forecasts["horizon_min"] == horizon_min)]


def read_raw(workspace, subject):
    return pd.read_csv(workspace.raw / f"{subject}.csv", index_col="time", parse_dates=True)


def test_every_chart_is_drawn(run_page):
    shape_counts = run_page.execute_script(
        "return [...document.querySelectorAll('.chart')]"
        ".map((chart) => chart.querySelectorAll('.trace path').length)"
    )
    assert len(shape_counts) == 13  # These people have no lows, so no trade-off for lows is drawn.
    assert min(shape_counts) > 0


def test_mmol_converts_tables_and_charts(run_page, workspace):
    rmse_mgdl = family_metrics(workspace)["arx"]["h30"]["rmse_mgdl"]
    assert f"arx {rmse_mgdl:.2f}" in text_of(run_page, "leaderboard")

    choose(run_page, "unit", "mmol/L")
    rmse_mmol = rmse_mgdl / 18.01559
    assert f"arx {rmse_mmol:.3f}" in text_of(run_page, "leaderboard")
    assert chart_traces(run_page, "errors")["arx"]["y"][1] == pytest.approx(rmse_mmol, abs=1e-3)
    for section in ("answer", "traces", "grids"):
        assert "mg/dL" not in text_of(run_page, section)


def test_a_trace_puts_forecasts_at_their_targets_with_meals_doses_and_alarms(run_page, workspace):
    choose(run_page, "person", "p2")
    choose(run_page, "horizon", "60 min")
    traces = chart_traces(run_page, "trace")

    def series(name):
        return pd.Series(traces[name]["y"], pd.to_datetime(traces[name]["x"]), dtype=float)

    forecasts = best_forecasts(workspace, 60).query("subject == 'p2'").dropna()
    targets = forecasts["origin"] + pd.Timedelta(hours=1)
    columns = {"60-min forecast": "predicted_mgdl", "lower": "lower_mgdl", "reading": "actual_mgdl"}
    for name, column in columns.items():
        np.testing.assert_allclose(series(name)[targets], forecasts[column], atol=0.5)

    test_days = read_raw(workspace, "p2")[forecasts["origin"].min() :]
    for name, column in {"meal": "carbs_g", "bolus": "bolus_u"}.items():
        assert series(name).to_dict() == test_days[column].dropna().to_dict()

    alarms = pd.read_parquet(workspace.alarms).query("subject == 'p2' and model == 'risk'")
    for name, kind in {"high warning": "predicted_high", "measured high": "high"}.items():
        times = alarms.loc[alarms["kind"] == kind, "time"].tolist()
        assert times
        assert series(name).index.tolist() == times


def forecasts_after_warm_up(workspace):
    """Read the 30-minute forecasts that are scored, with their errors."""
    forecasts = best_forecasts(workspace, 30).dropna()
    first_origin = best_forecasts(workspace, 30)["origin"].min() + pd.Timedelta(minutes=30)
    forecasts = forecasts[forecasts["origin"] >= first_origin]
    return forecasts.assign(error_mgdl=forecasts["predicted_mgdl"] - forecasts["actual_mgdl"])


def test_a_link_leads_to_the_largest_miss_and_a_button_steps_on(run_page, workspace):
    forecasts = forecasts_after_warm_up(workspace)
    worst = forecasts.loc[forecasts["error_mgdl"].abs().idxmax()]
    choose(run_page, "person", worst.subject)
    scroll_to(run_page, ".misses a").click()
    assert f"At {worst.origin:%H:%M}" in text_of(run_page, "outcome")
    assert f"was {worst.predicted_mgdl:.0f} mg/dL" in text_of(run_page, "outcome")

    scroll_to(run_page, "#later").click()
    assert f"At {worst.origin + pd.Timedelta(minutes=5):%H:%M}" in text_of(run_page, "outcome")


def test_the_error_at_night_is_of_the_forecasts_made_before_six(run_page, workspace):
    forecasts = forecasts_after_warm_up(workspace)
    errors_mgdl = forecasts.loc[forecasts["origin"].dt.hour < 6, "error_mgdl"]
    assert f"06:00 {np.sqrt(np.mean(errors_mgdl**2)):.1f}" in text_of(run_page, "situations")


def test_the_summary_is_of_the_whole_record(run_page, workspace):
    readings_mgdl = read_raw(workspace, "p1")["glucose_mgdl"]
    noon_mgdl = readings_mgdl.between_time("11:30", "12:29").median()
    medians_mgdl = chart_traces(run_page, "profile")["median"]["y"]
    assert medians_mgdl[24] == pytest.approx(noon_mgdl, abs=0.5)
    gmi_pct = 3.31 + 0.02392 * readings_mgdl.mean()
    assert f"{gmi_pct:.1f}%" in text_of(run_page, "summary")
    assert "too few" in text_of(run_page, "summary")


@pytest.mark.parametrize(
    ("grid", "zones"), [("CLARKE", clarke_zones), ("PARKES", parkes_zones), ("DTS", dts_zones)]
)
def test_each_letter_on_a_grid_stands_in_its_zone(open_report, workspace, grid, zones):
    labels = open_report(workspace).execute_script(f"return {grid}_LABELS")
    letters, actual_mgdl, predicted_mgdl = zip(*labels, strict=True)
    assert tuple(zones(np.array(actual_mgdl), np.array(predicted_mgdl))) == letters


def test_a_model_has_the_same_colour_in_every_chart(run_page):
    def colors(chart):
        traces = chart_traces(run_page, chart)
        return {name: trace["line"]["color"] for name, trace in traces.items()}

    assert len(set(colors("errors").values())) == 3
    assert colors("coverage") == colors("errors")
    assert colors("progress").items() <= colors("errors").items()

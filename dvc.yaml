# The pipeline, for both `dvc repro` and `glucast run`.
# `glucast run` keeps these stages in step with the installed version, and leaves any others alone.
#
# Most stages read more outputs than they name in `deps`. From `window` on, each output folder has a
# made_from.json with the hashes of its stage's inputs. So a change in any earlier output also
# changes the last one, and naming that is enough.
stages:
  fingerprint:
    desc: Hash the code that each later stage imports, into a file of .glucast/code for each.
    cmd: glucast stage fingerprint
    params: [families, ensemble, models]
    deps: [.glucast/sources]
    outs:
      - .glucast/code/ingest: {cache: false}
      - .glucast/code/everything: {cache: false}

  ingest:
    cmd: glucast stage ingest
    params: [input, simulation, split, horizons_min]
    deps: [.glucast/code/ingest, data/raw]
    outs: [data/interim/recordings, data/interim/ingest.json]

  fill:
    cmd: glucast stage fill
    params: [split, gaps]
    deps: [.glucast/code/fill, data/interim/recordings]
    outs: [data/interim/filled]

  window:
    cmd: glucast stage window
    params: [split, windows, horizons_min]
    deps: [.glucast/code/window, data/interim/filled]
    outs: [data/processed/windows]

  search:
    foreach: ${families}
    do:
      cmd: glucast stage search@${item}
      params:
        - models.${item}
        - search
        - seed
        - horizons_min
      deps:
        - .glucast/code/search@${item}
        - data/processed/windows
      outs:
        - data/processed/searches/${item}

  train:
    foreach: ${families}
    do:
      cmd: glucast stage train@${item}
      params: [seed, evaluation]
      deps:
        - .glucast/code/train@${item}
        - data/processed/searches/${item}
      outs:
        - data/processed/models/${item}

  forecast:
    foreach: ${families}
    do:
      cmd: glucast stage forecast@${item}
      params: [horizons_min]
      deps:
        - .glucast/code/forecast@${item}
        - data/processed/models/${item}
      outs:
        - data/processed/forecasts/${item}

  ensemble:
    desc: Search, train and forecast with the ensemble, which has to wait for the other families.
    cmd: glucast stage ensemble
    params: [families, ensemble, horizons_min, seed, search, evaluation, models.ensemble]
    deps: [.glucast/code/ensemble, data/processed/forecasts]
    outs: [data/processed/blend]

  fit_alarms:
    desc: Fit the alarm policies.
    cmd: glucast stage fit_alarms
    params: [alarms, windows, seed]
    deps: [.glucast/code/fit_alarms, data/processed/windows]
    outs: [data/processed/policies]

  replay:
    desc: Raise the test period's alarms, and score them.
    cmd: glucast stage replay
    params: [alarms]
    deps: [.glucast/code/replay, data/processed/policies]
    outs:
      - data/results/alarms.parquet
      - data/results/alarm_curves.parquet
      - data/results/alarms.json
      - data/results/nights.parquet

  evaluate:
    cmd: glucast stage evaluate
    params: [families, ensemble, horizons_min, seed]
    deps:
      - .glucast/code/evaluate
      - data/processed/blend
      - data/processed/policies
      - data/results/alarms.parquet
      - data/results/alarm_curves.parquet
      - data/results/alarms.json
    outs:
      - data/results/forecasts.parquet
      - data/results/held_out.parquet
      - data/results/scores.parquet
      - data/results/best.json
      - data/results/failures.json
      - data/results/metrics.json
      - data/results/made_from.json
    metrics: [data/results/headline.json]

  report:
    cmd: glucast stage report
    params: [families, ensemble, horizons_min, seed, simulation, split, gaps, windows, search, evaluation, alarms, models, report]
    deps:
      - .glucast/code/everything
      - data/raw
      - data/interim/ingest.json
      - data/results/made_from.json
      - data/results/metrics.json
    outs: [data/results/report.html]
    plots:
      - data/results/plots
      - data/results/best_errors.csv: {x: horizon_min, y: rmse_mgdl, title: The best model's RMSE}

  track:
    desc: Finish the run in MLflow.
    cmd: glucast stage track
    params: [families, ensemble, horizons_min, seed, input, simulation, split, gaps, windows, search, evaluation, alarms, models, tracking]
    deps:
      - .glucast/code/track
      - data/results/made_from.json
      - data/results/metrics.json
      - data/results/report.html
      - data/results/plots

  register:
    desc: Put the best model in MLflow's registry. The first is the champion until another beats it.
    cmd: glucast stage register
    params: [families, ensemble, tracking]
    deps:
      - .glucast/code/register
      - data/raw
      - data/results/made_from.json
      - data/results/best.json
      - data/results/scores.parquet
    outs:
      - data/champion: {persist: true}

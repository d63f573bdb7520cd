# The pipeline, for both `dvc repro` and `glucast run`.
# `glucast run` keeps these stages in step with the installed version, and leaves any others alone.
stages:
  fingerprint:
    desc: Hash the code that each later stage imports, so that a change reruns only what it affects.
    cmd: glucast stage fingerprint
    params: [families, ensemble, models.pretrained]
    deps: [.glucast/sources]
    outs:
      - .glucast/code: {cache: false}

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
        - data/interim/filled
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
        - data/interim/filled
        - data/processed/windows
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
        - data/interim/filled
        - data/processed/windows
        - data/processed/models/${item}
      outs:
        - data/processed/forecasts/${item}

  ensemble:
    desc: Search, train and forecast with the ensemble, which has to wait for the other families.
    cmd: glucast stage ensemble
    params: [families, ensemble, horizons_min, seed, search, evaluation, models.ensemble]
    deps:
      - .glucast/code/ensemble
      - data/interim/filled
      - data/processed/windows
      - data/processed/searches
      - data/processed/models
    outs: [data/processed/blend]

  fit_alarms:
    desc: Fit the alarm policies.
    cmd: glucast stage fit_alarms
    params: [alarms, windows, seed]
    deps: [.glucast/code/fit_alarms, data/interim/filled, data/processed/windows]
    outs: [data/processed/policies]

  replay:
    desc: Raise the test period's alarms, and score them.
    cmd: glucast stage replay
    params: [alarms]
    deps: [.glucast/code/replay, data/interim/filled, data/processed/windows, data/processed/policies]
    outs: [data/results/alarms.parquet, data/results/alarm_curves.parquet, data/results/alarms.json]

  evaluate:
    cmd: glucast stage evaluate
    params: [families, ensemble, horizons_min, seed]
    deps:
      - .glucast/code/evaluate
      - data/interim/filled
      - data/processed/windows
      - data/processed/searches
      - data/processed/forecasts
      - data/processed/blend
      - data/processed/policies
      - data/results/alarms.json
    outs:
      - data/results/forecasts.parquet
      - data/results/held_out.parquet
      - data/results/scores.parquet
      - data/results/best.json
      - data/results/failures.json
    metrics: [data/results/metrics.json]

  report:
    cmd: glucast stage report
    params: [families, ensemble, horizons_min, seed, simulation, split, gaps, windows, search, evaluation, alarms, models, report]
    deps:
      - .glucast/code
      - data/raw
      - data/interim/ingest.json
      - data/interim/filled
      - data/processed/windows
      - data/processed/searches
      - data/processed/blend
      - data/results/forecasts.parquet
      - data/results/alarms.parquet
      - data/results/alarm_curves.parquet
      - data/results/alarms.json
      - data/results/best.json
      - data/results/scores.parquet
      - data/results/failures.json
      - data/results/metrics.json
    outs: [data/results/report.html]
    plots:
      - data/results/plots
      - data/results/best_errors.csv: {x: horizon_min, y: rmse_mgdl, title: The best model's RMSE}

  track:
    desc: Log the whole run to MLflow.
    cmd: glucast stage track
    params: [families, ensemble, horizons_min, seed, input, simulation, split, gaps, windows, search, evaluation, alarms, models, tracking]
    deps:
      - .glucast/code
      - data/raw
      - data/interim/ingest.json
      - data/processed/searches
      - data/processed/models
      - data/processed/blend
      - data/processed/policies
      - data/results/alarms.parquet
      - data/results/alarm_curves.parquet
      - data/results/alarms.json
      - data/results/forecasts.parquet
      - data/results/held_out.parquet
      - data/results/best.json
      - data/results/scores.parquet
      - data/results/failures.json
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
      - data/processed/models
      - data/processed/blend
      - data/results/best.json
      - data/results/scores.parquet
    outs:
      - data/champion: {persist: true}

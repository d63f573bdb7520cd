# glucast's only configuration. Edit it, or use `glucast run --set KEY=VALUE`.
format_version: 2

families: [persistence, arx, hbj, lv, nar, ffnn, kalman, loop, gbm, neural, pretrained]
ensemble: true  # Also blend them, if there are two or more besides persistence.
horizons_min: [15, 30, 45, 60]
seed: 0
workers: 0  # Processes for the work on each person; 0 is one a core. Results do not depend on it.
cluster: null  # Or a Dask scheduler's address, as in tcp://HOST:8786, to send that work there.

# What the files do not say themselves, such as `unit` or `date_order`. `--read KEY=VALUE` adds to it.
input:
  pseudonyms: false

# The virtual people that the pipeline runs on while the workspace has no data of its own.
simulation:
  people: 6
  days: 28
  step_min: 5
  seed: 0
  scenario: daily-life
  closed_loop: false

split:
  test_days: 10
  validation_days: 7

gaps:
  linear_samples: 3
  longest_min: 120

windows:
  past_min: 60
  least_measured: 0.75

search:
  trials: 12  # For each person and family. The first tries the family's defaults.
  pooled_trials: 3  # The most for gbm and neural, whose trials are slow.
  target_rmse_mgdl: 0.001  # A search that gets this low stops early.

evaluation:
  held_out_groups: 0  # With 2 or more, pooled families also forecast each group without training on it.

alarms:
  policies: [risk, kalman, threshold, trend]  # All are scored. The commands use the first.
  false_alarms_per_day: 1.0  # What `risk` may spend on each person's lows, and again on highs.
  weights: null  # Or a file from `glucast pretrain`, in place of the one that `risk` ships with.
  urgent_low: 54 mg/dL  # Or in mmol/L.
  low: 70 mg/dL
  high: 180 mg/dL
  urgent_high: 250 mg/dL
  signal_lost_min: 20
  pump_lost_min: 30
  most_bolus_u: 25
  most_basal_u_per_h: 10
  most_on_board_u: 30
  night:
    bedtime: "23:00"
    until: "07:00"
    low: null  # As by day.
    high: null
    false_alarms_per_day: null

# What `glucast watch` sends to the services in GLUCAST_NOTIFY. Urgent alarms always are.
notify:
  day: medium  # The least level: low, medium, high or urgent.
  night: medium
  bedtime_chance_pct: 25  # The least chance of a low in the night.

forecasting:
  strangers: pretrained  # Who forecasts for a person whom no model here was fitted on. Or: workspace.

report:
  unit: mg/dL  # Or mmol/L. The page can switch between them.

# Names in MLflow. On a server that a team shares, give each workspace its own.
tracking:
  experiment: glucast
  model: glucast

retraining:
  least_gain_pct: 0  # A challenger's RMSE must be lower than the champion's by more than this.
  drift_pct: 10  # Warn when the champion's RMSE has grown by more than this since it was new.

# `search` leaves a setting to Optuna. A value fixes it.
models:
  persistence: {}
  arx: {order: search, penalty: search}
  hbj: {process_order: search, noise_order: search, delay: search, degree: search, carbs: true, refine: true, monotone: true}
  lv: {neighbours: search, kept_variance: search}
  nar: {delay: search, hidden_neurons: search, predicts: change, weight_decay: 10, epochs: 25}
  ffnn: {delay: search, hidden_neurons: search, predicts: change, weight_decay: 10, epochs: 25}
  kalman: {fading: search, damping: search, variant: improved, dynamics: identified, noise_update: balanced}
  loop: {sensitivity_scale: search, carb_ratio_scale: search}
  gbm: {learning_rate: search, leaves: search, least_leaf_rows: search, trees: 700, monotone: false}
  neural: {learning_rate: search, weight_decay: search, dropout: search, networks: 4, width: 96, steps: 1200}
  pretrained: {weights: null}  # Or a file from `glucast pretrain`, in place of the shipped one.
  ensemble: {penalty: search, members: []}  # With no members named, it blends all the other families.

# A user's settings, written against 17a03ec. It gives every key, and most differ from the default,
# so that one which is dropped or reset shows. Never change it to follow the code.
format_version: 2
families:
  [persistence, arx, hbj, lv, nar, ffnn, kalman, loop, gbm, neural, pretrained, ridge, drift]
ensemble: true
horizons_min: [15, 30, 60]
seed: 1
workers: 1
cluster: null
input: {pseudonyms: false, date_order: year-first}
simulation: {people: 2, days: 4, step_min: 15, seed: 1, scenario: fixed-meals, closed_loop: true}
split: {test_days: 1, validation_days: 0.5}
gaps: {linear_samples: 2, longest_min: 90}
windows: {past_min: 45, least_measured: 0.7}
search: {trials: 1, pooled_trials: 1, target_rmse_mgdl: 0.01}
evaluation: {held_out_groups: 0}
alarms:
  policies: [kalman, risk, threshold, trend]
  false_alarms_per_day: 2.0
  weights: null
  urgent_low: 55 mg/dL
  low: 4.2 mmol/L
  high: 190 mg/dL
  urgent_high: 260 mg/dL
  signal_lost_min: 25
  pump_lost_min: 40
  most_bolus_u: 20
  most_basal_u_per_h: 8
  most_on_board_u: 28
  night: {bedtime: "22:30", until: "06:30", low: 80 mg/dL, high: 200 mg/dL, false_alarms_per_day: 0.5}
notify: {day: high, night: low, bedtime_chance_pct: 30}
forecasting: {strangers: workspace}
report: {unit: mmol/L}
tracking: {experiment: clinic, model: forecaster}
retraining: {least_gain_pct: 5, drift_pct: 15}
models:
  persistence: {}
  arx: {order: 6, penalty: search}
  hbj: {process_order: 2, noise_order: 2, delay: search, degree: 1, carbs: true, refine: false, monotone: true}
  lv: {neighbours: 300, kept_variance: search}
  nar: {delay: search, hidden_neurons: 3, predicts: change, weight_decay: 5, epochs: 3}
  ffnn: {delay: search, hidden_neurons: 3, predicts: change, weight_decay: 5, epochs: 3}
  kalman: {fading: search, damping: 0.9, variant: improved, dynamics: identified, noise_update: balanced}
  loop: {sensitivity_scale: search, carb_ratio_scale: 1.1}
  gbm: {learning_rate: search, leaves: 10, least_leaf_rows: 20, trees: 50, monotone: true}
  neural: {learning_rate: search, weight_decay: 0.5, dropout: 0.1, networks: 1, width: 16, steps: 100}
  pretrained: {weights: null}
  ensemble: {penalty: search, members: []}
  ridge: {class: "own_families.py:PooledRidge", alpha: search}
  drift: {class: "own_families.py:Drift"}
pretraining:
  left_out: [bob]
  held_out_every: 2
  trials: 1
  recipe: {learning_rate: search, weight_decay: 1, penalty: search, width: 16, dropout: 0.1, waves: 16, steps: 100, episodes: 20}
  risk: {width: 16, steps: 100, learning_rate: 0.003, weight_decay: 0.2, dropout: 0.2}

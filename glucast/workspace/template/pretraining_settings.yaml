# The settings of `glucast pretrain`. Edit them, or use `glucast pretrain --set KEY=VALUE`.
format_version: 2
seed: 0

# What the files do not say themselves, such as `unit` or `date_order`.
input:
  pseudonyms: false

pretraining:
  # Patterns for whole names. AZT1D's even numbers stay a test on strangers, and HUPA-UCM's 27 was
  # not among the shipped model's people.
  left_out: ['Subject \d*[02468]', HUPA0027P]
  held_out_every: 4  # One person in so many judges the trials. The last fit has everyone.
  trials: 3  # The first tries the defaults.
  # `search` leaves a setting to Optuna. A value fixes it.
  recipe:
    learning_rate: search
    weight_decay: search
    penalty: search
    width: 256
    dropout: 0.15
    waves: 128
    steps: 7000
    episodes: 1800
  risk: {width: 160, steps: 10000, learning_rate: 0.004, weight_decay: 0.3, dropout: 0.1}

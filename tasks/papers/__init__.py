"""The experiments of four papers, which `glucast reproduce` runs.

`hbj`, `kalman`, `lv` and `nar` are each one paper's module, and have the same three functions:

- `simulate_people(patients, seed)` makes the recordings that stand in for the paper's data.
- `study_person(recording, seed)` fits and scores the paper's models on one person.
- `summarise(results, is_paper_scenario)` turns everyone's results into tables and plots.
  `is_paper_scenario` is true if the people came from `simulate_people`, and false for the user's
  own data, beside which the paper's numbers would mean nothing.
"""

"""The four papers' experiments, a module each, with three functions:

- `people(patients, seed)`: the simulated recordings that stand in for the paper's data;
- `study(recording, seed)`: the work on one person;
- `findings(cases, papers_scenario)`: tables and plots from everyone's results, with the published
  figures if they are those stand-ins.
"""

# Pre-training, for both `dvc repro` and `glucast pretrain`.
stages:
  fingerprint:
    desc: Hash the code that each later stage imports, so that a change reruns only what it affects.
    cmd: glucast stage fingerprint
    deps: [.glucast/sources]
    outs:
      - .glucast/code: {cache: false}

  ingest:
    cmd: glucast stage ingest
    params: [input]
    deps: [.glucast/code/ingest, data/raw]
    outs: [data/interim/recordings, data/interim/ingest.json]

  pretrain_search:
    desc: Choose the recipe's settings, on people held out.
    cmd: glucast stage pretrain_search
    params: [seed, pretraining.left_out, pretraining.held_out_every, pretraining.trials, pretraining.recipe]
    deps: [.glucast/code/pretrain_search, data/interim/recordings]
    outs: [data/processed/searches/pretrained]

  pretrain_train:
    desc: Train the best recipe on everyone.
    cmd: glucast stage pretrain_train
    params: [seed, pretraining.left_out, pretraining.held_out_every, pretraining.trials, pretraining.recipe]
    deps: [.glucast/code/pretrain_train, data/interim/recordings, data/processed/searches/pretrained]
    outs: [data/results/pretrained.npz]
    metrics: [data/results/metrics.json]

  pretrain_risk:
    desc: Train the alarms' network, and score it on people held out.
    cmd: glucast stage pretrain_risk
    params: [seed, pretraining.left_out, pretraining.held_out_every, pretraining.risk]
    deps: [.glucast/code/pretrain_risk, data/interim/recordings]
    outs: [data/results/risk.npz]
    metrics: [data/results/risk.json]

  pretrain_track:
    desc: Finish the run in MLflow.
    cmd: glucast stage pretrain_track
    deps:
      - .glucast/code/pretrain_track
      - data/interim/ingest.json
      - data/processed/searches/pretrained
      - data/results/pretrained.npz
      - data/results/metrics.json
      - data/results/risk.npz
      - data/results/risk.json

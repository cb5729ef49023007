# A short paper on a new quantizer:
#   risbeam sweep examples/quantizer_paper.yaml
#   risbeam report out=report
description: A new quantizer, tuned, against the preset's over seeds, sizes and CSI errors.
shared:
  # With one_user on, both networks would often give the same design.
  - plugins=[examples/noisy_quantizer.py] model=idqnn_plus model.one_user=false
jobs:
  - tune model.quantizer=fading_noise system.elements=60 study.name=noise study.max_trials=8
    model.c=tag(log,interval(4,64)) +model.quantizer_options.noise=tag(log,interval(0.1,4))
  # Other seeds than the study's. Each network is trained once, and tested in six cases.
  - train from_study=noise seed=1,2,3,4,5 train_at.elements=60 train_at.eta=0
    system.elements=40,60,100 csi.eta=0,0.1
  - train seed=1,2,3,4,5 train_at.elements=60 train_at.eta=0
    system.elements=40,60,100 csi.eta=0,0.1
figures:
  rate:
    x: system.elements
    columns: csi.eta
    where: {command: train}
    series: model.quantizer
    labels: {fading_noise: Proposed, circular: I-DQNN+}
    differences: circular

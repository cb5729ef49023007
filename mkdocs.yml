site_name: risbeam
site_dir: build/site
use_directory_urls: false  # so that the pages' own <img> paths hold
strict: true
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another site
markdown_extensions: [tables, fenced_code, {toc: {permalink: true}}]
exclude_docs: |
  *.py
  *.db
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Run experiments:
      - guides/training.md
      - guides/sweeps.md
      - guides/studies.md
      - guides/mlflow.md
      - guides/figures.md
      - guides/python.md
      - guides/cluster.md
      - guides/store.md
      - guides/sharing.md
  - Change the problem:
      - guides/channels.md
      - guides/site.md
      - guides/wideband.md
      - guides/antennas.md
      - guides/pilots.md
      - guides/measurements.md
      - guides/surfaces.md
      - guides/active.md
      - guides/connected.md
      - guides/objectives.md
      - guides/observers.md
  - Add code:
      - guides/quantizers.md
      - guides/extending.md
      - guides/problem.md
      - guides/plugins.md
  - Reference:
      - reference/methods.md
      - reference/commands.md
      - reference/keys.md
      - reference/python.md
      - reference/metrics.md
      - reference/statistics.md
      - reference/files.md
  - Method and results:
      - method.md
      - results.md
      - presets.md
      - solvers.md
      - unfolded.md
      - speed.md
  - contributing.md

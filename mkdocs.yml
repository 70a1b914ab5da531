site_name: bsiapp
site_description: Brain atrophy from serial T1-weighted MRI
strict: true
use_directory_urls: false  # so that the site also opens from a folder
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false  # it would load a script from the network
  navigation_depth: 2
extra_css: [style.css]
hooks: [manual/hooks.py]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
nav:
  - index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/install.md
      - guides/scans.md
      - guides/no-dates.md
      - guides/scanner-change.md
      - guides/failed-scan.md
      - guides/review.md
      - guides/long-study.md
      - guides/sharing.md
      - guides/freesurfer.md
      - guides/siena.md
      - guides/your-scans.md
      - guides/trial.md
      - guides/paper.md
      - guides/python.md
      - guides/containers.md
      - guides/slurm.md
      - guides/brainlife.md
      - guides/nipoppy.md
  - Methods:
      - methods/index.md
      - methods/faults.md
      - methods/preprocessing.md
      - methods/regions.md
      - methods/robust.md
      - methods/intervals.md
      - methods/volumes.md
      - methods/bsi.md
      - methods/deformation.md
      - methods/segmentation.md
      - methods/trials.md
      - methods/bias.md
      - methods/maps.md
      - methods/validation.md
      - methods/speed.md
      - methods/glossary.md
      - methods/bibliography.md
  - Reference:
      - reference/flags.md
      - reference/running.md
      - reference/input.md
      - reference/tables.md
      - reference/times.md
      - reference/gradients.md
      - reference/measures.md
      - reference/outputs.md
      - reference/group-tables.md
      - reference/findings.md
      - reference/simulation.md
      - reference/api.md

# The site's sidebar. A page that is missing here stops `make docs`.
root: README
subtrees:
  - caption: Tasks
    entries:
      - file: docs/tasks/first_study
      - file: docs/tasks/own_files
      - file: docs/tasks/opendss_feeder
      - file: docs/tasks/reading_a_result
      - file: docs/tasks/cars_short
      - file: docs/tasks/sizing
      - file: docs/tasks/a_year
      - file: docs/tasks/own_policy
      - file: docs/tasks/thesis
  - caption: Notebooks
    entries:
      - glob: notebooks/*
  - caption: Reference
    entries:
      - file: docs/glossary
      - file: docs/reference/study_keys
      - file: docs/reference/networks
      - file: docs/reference/three_phases
      - file: docs/reference/series
      - file: docs/reference/fleets
      - file: docs/reference/drawn_cars
      - file: docs/reference/tables
      - file: docs/reference/devices
      - file: docs/reference/long_horizons
      - file: docs/reference/planning
      - file: docs/reference/policies
      - file: docs/reference/results
      - file: docs/reference/figures
      - file: docs/reference/notebooks
      - file: docs/reference/commands
      - file: docs/reference/api
  - caption: Background
    entries:
      - file: docs/methods
      - file: docs/proofs
      - file: docs/performance
      - file: data/README
      - file: docs/upgrading
      - file: docs/development

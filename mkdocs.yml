site_name: jaxmarriage
strict: true
use_directory_urls: false  # so that site/index.html opens from disk

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
extra_css: [manual.css]
hooks: [scripts/manual_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - md_in_html
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search:
      separator: '[\s\-.,()\[\]=]+'  # so that jm.sweep(model) is found by "sweep"
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false

nav:
  - Start:
      - index.md
      - Tutorial: tutorial.md
      - Your own family model: family.md
      - Cohorts, regions and reforms: cohorts.md
      - Any other model: own-model.md
      - When it does not converge: convergence.md
  - Gallery:
      - gallery/index.md
      - gallery/survey.md
      - gallery/divorce-reform.md
      - gallery/child-support.md
      - gallery/balanced-budget.md
      - gallery/identification.md
  - Models:
      - Continuous time: models/continuous-time.md
      - The 50-state economy:
          - The model: models/state-economy.md
          - The estimate: models/state-economy-estimate.md
          - Experiments: models/state-economy-experiments.md
          - With careers: models/career-economy.md
      - Limited commitment:
          - The model: models/limited-commitment.md
          - Extensions: models/limited-commitment-extensions.md
      - Two earners: models/two-earners.md
      - Search and matching: models/search-matching.md
      - Dynamic matching: models/dynamic-matching.md
      - Replication: replication.md
  - Tasks:
      - Files: files.md
      - From a survey to a table: surveys.md
      - Estimation: estimation.md
      - Diagnosis: diagnosis.md
      - Regressions: regressions.md
      - Reports and figures: report.md
      - Command line: command-line.md
      - GPUs and clusters: clusters.md
      - Endogenous grids: numerics-egm.md
  - Reference:
      - Ingredients of a family model: family-reference.md
      - API:
          - Models and solvers: api/core.md
          - Family models: api/family.md
          - Built-in models: api/models.md
          - Estimation: api/estimation.md
          - Data and reports: api/data.md
      - Performance: performance.md
      - Architecture: architecture.md

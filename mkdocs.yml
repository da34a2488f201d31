site_name: seasonal
site_dir: out/site
use_directory_urls: false  # so that the site also opens from disk
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/

theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: {permalink: true}

validation:
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["docs/site_hooks.py:FenceExamples"]
            docstring_style: google
            docstring_section_style: list
            docstring_options: {warnings: false}
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]

nav:
  - Home: index.md
  - tutorial.md
  - gallery.md
  - Modelling:
      - writing-models.md
      - bifurcations.md
      - sensitivity.md
      - chance.md
      - control.md
  - Data:
      - calibration.md
      - series.md
      - priors.md
      - pooling.md
      - forecasts.md
      - planning.md
      - scenarios.md
      - maps.md
  - Models:
      - models/endemic.md
      - models/field.md
      - models/thermal.md
      - models/lifecycle.md
      - models/migration.md
      - models/density.md
  - Reference:
      - api.md
      - seasonal: reference/seasonal.md
      - seasonal.models: reference/seasonal.models.md
      - seasonal.interventions: reference/seasonal.interventions.md
      - seasonal.plots: reference/seasonal.plots.md
      - seasonal.traits: reference/seasonal.traits.md
      - seasonal.solvers: reference/seasonal.solvers.md
      - seasonal.tables: reference/seasonal.tables.md
      - fitting: reference/fitting.md
      - files.md
      - results.md
      - methods.md
      - speed.md
      - The shipped data: sources.md
      - contributing.md

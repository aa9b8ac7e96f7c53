site_name: bayesgam
theme: readthedocs
extra_css: [site.css]
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false
            docstring_section_style: list
            extensions: [docs/api_docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - which-model.md
  - answers.md
  - comparing.md
  - model.md
  - regression.md
  - pymc.md
  - From a table to production:
      - auto.md
      - explaining.md
      - saving.md
      - export.md
      - command-line.md
  - Terms:
      - formulas.md
      - gallery.md
      - groups.md
      - series.md
      - lags.md
      - fields.md
      - nonlinear.md
  - Responses:
      - families.md
      - zeros.md
      - censoring.md
      - survival.md
      - categories.md
      - centiles.md
      - several-responses.md
      - joint.md
      - missing.md
  - Examples:
      - example-soybean.md
      - example-new-group.md
      - example-survival.md
      - example-ozone.md
      - example-tariff.md
  - Reference:
      - data.md
      - large-data.md
      - migrating.md
      - mgcv-families.md
      - troubleshooting.md
      - api.md
      - file-format.md
      - accuracy.md
      - calibration.md
      - speed.md
      - architecture.md
      - internals.md
      - conformance.md

site_name: bayesgam
theme: readthedocs
extra_css: [tables.css]
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
nav:
  - index.md
  - model.md
  - formulas.md
  - gallery.md
  - families.md
  - Responses:
      - zeros.md
      - censoring.md
      - survival.md
      - categories.md
      - centiles.md
      - several-responses.md
  - groups.md
  - pymc.md
  - Examples:
      - example-soybean.md
      - example-new-group.md
      - example-survival.md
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

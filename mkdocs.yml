site_name: eisbench
site_description: Electrochemical impedance spectroscopy beyond linearity and stationarity
use_directory_urls: false  # so that the pages also open from a disk, though without the search
exclude_docs: making/
hooks: [docs/making/hooks.py]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: public
            heading_level: 2
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - eisbench: index.md
  - Start here:
      - tutorial-lab-file.md
      - tutorial-rehearsal.md
      - python.md
      - reports.md
      - glossary.md
  - Your own data:
      - spectra.md
      - analyze.md
      - tracking.md
      - files.md
  - Experiments:
      - validate.md
      - design.md
      - guard.md
      - measure.md
      - benchmark.md
  - Reference:
      - commands.md
      - scenarios.md
      - cells.md
      - circuits.md
      - instruments.md
      - methods.md
      - performance.md
      - architecture.md
  - Python reference:
      - api/estimators.md
      - api/scenarios.md
      - api/instruments.md
      - api/virtualcell.md

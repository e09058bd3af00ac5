site_name: vinci-jax
site_description: Reprocess the VLTI/VINCI archive, from raw fringe scans to stellar diameters
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      # GitHub's rule, so that a link to a heading works both there and here.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 3
            separate_signature: false
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Start here:
      - index.md
      - tutorial.md
      - first-night.md
      - glossary.md
  - Raw files to μ²:
      - fetch.md
      - raw-files.md
      - archive.md
      - The method:
          - stages/index.md
          - stages/dark-and-kappa.md
          - stages/localisation.md
          - stages/photometry.md
          - stages/wavelets.md
          - stages/power.md
          - stages/selection.md
          - stages/bootstrap.md
          - stages/quality.md
      - optimal.md
      - injection.md
  - μ² to a paper:
      - calibrators.md
      - calibration.md
      - joint.md
      - nights.md
      - fitting.md
      - report.md
      - publishing.md
      - oifits.md
  - Speed:
      - speed.md
      - gpu.md
      - cluster.md
      - decoder.md
  - Research:
      - research.md
      - simulator.md
      - notebooks.md
  - Reference:
      - settings.md
      - outputs.md
      - geometry.md
      - python.md
      - reference.md
      - development.md

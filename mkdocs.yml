site_name: bayesrisk
site_dir: build/site
use_directory_urls: false # so that the pages also open from a folder
exclude_docs: |
  *.py
  __pycache__
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from elsewhere
extra_css: [tables.css]
validation:
  omitted_files: warn
  anchors: warn
hooks: [docs/equations.py]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start: index.md
  - Tutorials: [tutorial.md, tutorial-python.md]
  - Guides:
      - methods.md
      - inputs.md
      - measurements.md
      - fields.md
      - study.md
      - simulators.md
      - clusters.md
      - requirements.md
      - report.md
      - models.md
      - outputs.md
      - fidelities.md
      - sampling.md
      - reliability.md
      - sensitivity.md
      - what-ifs.md
      - design.md
      - surfaces.md
      - pymc.md
  - Trusting a result: [intervals.md, theory.md, figures.md, problems.md, numerics.md]
  - Reference:
      - commands.md
      - keys.md
      - troubleshooting.md
      - limits.md
      - formats.md
      - api.md
      - glossary.md
      - upgrading.md
      - architecture.md

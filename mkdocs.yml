site_name: fermimps
theme: readthedocs
nav:
  - index.md
  - tutorial.md
  - conventions.md
  - infinite.md
  - projection.md
  - variational.md
  - fidelity.md
  - models.md
  - flux.md
  - spin_models.md
  - export.md
  - examples.md
  - kitaev.md
  - temfpy.md
  - performance.md
  - algorithms.md
  - architecture.md
  - api.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_source: false

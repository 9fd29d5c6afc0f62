site_name: jstefan
site_description: The Stefan problem on JAX, from heat flux to melting front and back.

theme:
  name: material
  font: false  # The site loads nothing from other hosts, so it works offline.
  icon:
    logo: material/snowflake-melt
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.top
    - search.highlight
    - toc.follow

extra:
  generator: false
extra_css: [site.css]
exclude_docs: |
  tools/
  __pycache__/
hooks: [docs/tools/mathml.py]

nav:
  - Start: index.md
  - choosing.md
  - Tutorials:
      - tutorials/first_inversion.md
      - tutorials/buoy.md
      - tutorials/lake.md
      - tutorials/permafrost.md
      - tutorials/laboratory_cell.md
      - tutorials/fin.md
      - tutorials/training.md
      - tutorials/linear_or_optimisation.md
  - A field record:
      - cases.md
      - command-line.md
      - files.md
      - inverting.md
      - fitting.md
      - floating-ice.md
      - sea-ice.md
      - cycles.md
  - A laboratory or a store:
      - solving.md
      - bodies.md
      - surfaces.md
      - materials.md
      - two-dimensions.md
      - stores.md
  - Machine learning:
      - machine-learning.md
      - performance.md
      - tuning.md
  - The paper:
      - paper.md
      - theory.md
      - comparison.md
      - experiments.md
  - Reference:
      - reference.md
      - api/verbs.md
      - api/case.md
      - api/walls.md
      - api/bodies.md
      - api/unknowns.md
      - api/methods.md
      - api/results.md
      - api/files.md
      - api/examples.md
      - api/theory.md
      - api/extend.md
      - case-files.md
  - glossary.md
  - how-it-works.md
  - contributing.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - attr_list
  - md_in_html
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/tools/signatures.py]
            show_root_heading: true
            show_source: false
            show_bases: false
            members: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options:
              # tests/test_docstrings.py checks the arguments, those behind ** too.
              warn_unknown_params: false
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false

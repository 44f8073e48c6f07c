site_name: pbbjax
site_description: Find the whole Pareto front of a nonconvex problem, and prove it.
use_directory_urls: false # so the site also opens from a folder
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  absolute_links: warn
  anchors: warn
exclude_docs: scripts/
hooks: [docs/scripts/hooks.py]
watch: [README.md, CHANGELOG.md, notebooks, pbbjax]

theme:
  name: material
  font: false
  palette: { primary: blue grey, accent: orange }
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_options: { warn_missing_types: false, warn_unknown_params: false } # some share an entry
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Start here:
      - A first model: first-model.md
      - Choosing a design: choosing.md
      - Gallery:
          - gallery.md
          - notebooks/first_problem.md
          - notebooks/catalogue_beam.md
          - notebooks/portfolio.md
          - notebooks/controller.md
          - notebooks/surrogate.md
          - notebooks/from_pymoo.md
          - notebooks/from_pyomo.md
          - notebooks/sliders.md
          - notebooks/paper.md
  - How to:
      - Write a model: modelling.md
      - Use plain Python or a black box: python.md
      - Call SciPy in a model: scipy.md
      - Use a fitted model: fitted.md
      - Plot a front: plots.md
      - Use the explorer: explorer.md
      - My run does not converge: not-converging.md
      - Come from Pyomo, or read a file: pyomo.md
      - Come from pymoo: pymoo.md
      - Estimate trade-offs: sensitivity.md
      - Run a study: studies.md
      - Use more cores and machines: distributed.md
  - Reference:
      - API overview: api.md
      - Functions and classes: reference.md
      - Results: results.md
      - Command line: command-line.md
      - Supported operations: operations.md
      - Shipped problems: problems.md
      - Performance: performance.md
      - Changes: changes.md
  - Theory:
      - The guarantee: guarantee.md
      - Forms: forms.md
      - The paper: paper.md
      - Architecture: architecture.md

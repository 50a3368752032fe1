site_name: pymc_tsm
site_description: Bayesian term-structure models as PyMC building blocks
use_directory_urls: false
exclude_docs: "*.py\n__pycache__/"
hooks: [docs/hooks.py]

theme:
  name: readthedocs
  highlightjs: false
extra_css: [extra.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            # One entry often describes several arguments, or points to another function's.
            docstring_options: {warnings: false}
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3

nav:
  - Start: [index.md]
  - Tasks:
      [data.md, fitting.md, analysis.md, premia.md, briefing.md, inflation.md, shocks.md, scenarios.md,
       risk.md, comparing.md, own-model.md, adding-a-model.md]
  - Models:
      [term-structure.md, macro.md, countries.md, afns.md, affine.md, shadow.md, quadratic.md, cairns.md,
       habitat.md, curves.md, baselines.md]
  - Reference: [api.md, performance.md, development.md]

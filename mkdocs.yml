site_name: ecgnets
site_description: Small, interpretable networks for the ECG. Research software, not a medical device.
use_directory_urls: false  # so that site/index.html works without a server
exclude_docs: /_site/
not_in_nav: /cards/
hooks: [docs/_site/hooks.py]
validation:
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/_site/examples.py]
            docstring_options: {warnings: false, returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            filters: ["!^_", "!^extra_repr$"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/corrections.md
      - tutorials/sweep.md
      - tutorials/own-network.md
      - tutorials/own-beat-network.md
  - Analyses:
      - analyses.md
      - formats.md
      - beats.md
      - events.md
      - live.md
      - review.md
      - report.md
      - st.md
      - st-shapes.md
      - aiqp.md
  - Networks:
      - training.md
      - holter.md
      - beat-features.md
      - records.md
      - comparing.md
      - scaling.md
      - models.md
      - export.md
      - extending.md
      - methods.md
  - Reference:
      - api.md
      - glossary.md
      - speed.md
      - upgrading.md
      - contributing.md

site_name: corticube
site_dir: build/manual
strict: true
# So that the built pages open from disk, and load nothing from the network.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [manual.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            preload_modules: [reference]
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
nav:
  - index.md
  - tutorial.md
  - glossary.md
  - Using it:
      - commands.md
      - python.md
      - inputs.md
      - formats.md
      - tables.md
      - settings.md
      - new-day.md
      - studies.md
      - live.md
      - firmware.md
  - The model:
      - decoder.md
      - rsnn.md
      - gradient.md
      - fixed-point.md
      - verification.md
  - The chip:
      - board.md
      - gateways.md
      - check-board.md
      - placement.md
      - profiling.md
      - cost-model.md
      - lava.md
      - exports.md
  - Results:
      - accuracy.md
      - simulated.md
      - performance.md
  - Reference:
      - api.md
      - model-files.md
      - development.md

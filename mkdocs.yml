site_name: arraytecc
site_description: Teager-energy cepstra and replay detection for microphone arrays
use_directory_urls: false # So that the site also opens from a folder.
theme:
  name: material
  font: false # No page fetches anything from elsewhere.
  features: [content.code.copy, navigation.sections, navigation.footer]
extra_css: [style.css]
hooks: [scripts/manual.py]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            heading_level: 4
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 4 }
nav:
  - index.md
  - tutorial.md
  - Guides: [guides/subbands.md, guides/network.md, guides/device.md, guides/array.md, guides/cluster.md, guides/feature.md]
  - Detecting: [pretrained.md, memory.md, streaming.md]
  - Features: [recordings.md, arrays.md, method.md, baselines.md]
  - Data: [corpora.md, extraction.md, simulation.md]
  - Experiments: [models.md, evaluation.md, studies.md, interop.md]
  - Figures: [results.md, benchmarks.md]
  - reference.md
  - development.md

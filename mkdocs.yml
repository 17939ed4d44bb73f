site_name: streamcc
site_description: Correlation clustering for tables, embeddings, scores and Kafka topics
site_dir: build/site
use_directory_urls: false  # so that the pages open from the disk
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false  # nothing is loaded from another host
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - Home: index.md
  - getting-started.md
  - concepts.md
  - Guides:
      - guides/dedupe.md
      - guides/embeddings.md
      - guides/scores.md
      - guides/nightly.md
      - guides/topic.md
      - guides/live.md
      - guides/python.md
      - guides/scaling.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/results.md
      - reference/methods.md
      - reference/files.md
      - reference/kafka.md
      - reference/topics.md
      - reference/services.md
      - reference/compatibility.md
  - Internals:
      - internals/architecture.md
      - internals/algorithms.md
      - internals/papers.md
  - benchmarks.md

site_name: derscen
site_description: Schedule distributed energy resources under uncertainty
site_dir: build/site
strict: true
theme: {name: readthedocs, highlightjs: false}
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/site.py]
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
markdown_extensions: [{toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options: {show_root_heading: true, show_source: false, show_bases: false, heading_level: 3, members_order: source}
nav:
  - Home: index.md
  - Tutorials:
      - From a meter file to a cron job: tutorial.md
      - A battery from a smart meter: smart-meter.md
      - Your own controller, in Python: tutorial-python.md
  - Running a site:
      - What pays back: compare.md
      - Running a fleet: fleets.md
      - The service: service.md
      - Connecting Home Assistant: home-assistant.md
  - How it works:
      - SDDP: sddp.md
      - Continuous operation: operation.md
      - Forecasts and uncertainty: uncertainty.md
      - Assets and tariffs: assets.md
      - Numbers set by hand: defaults.md
      - Glossary: glossary.md
  - Evidence:
      - Results on real sites: results.md
      - The paper's case study: reproduction.md
      - Performance: performance.md
  - The paper's study:
      - Model: model.md
      - Episodes: episodes.md
      - Portfolios and sweeps: portfolio.md
  - Reference:
      - Config: config.md
      - Data files: data-files.md
      - Commands and results: artifacts.md
      - The report: report.md
      - Python API: api.md
  - Extending:
      - Your own kinds of asset: own-kinds.md
      - Your own controllers and forecasters: own-controllers.md
      - Your own stage models: python-api.md
      - Architecture: architecture.md
      - Contributing: contributing.md

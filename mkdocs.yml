site_name: derscen
site_description: Schedule distributed energy resources under uncertainty
site_dir: build/site
strict: true
exclude_docs: |
  tools/
  *.py
hooks: [docs/tools/hooks.py]
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
theme:
  name: material
  font: false  # they would be fetched from the network
  palette: {primary: custom, accent: custom}
  icon: {logo: material/battery-charging-70}
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
extra_css: [theme/manual.css]
markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            heading_level: 3
            members_order: source
nav:
  - Home:
      - derscen: index.md
      - install.md
      - contributing.md
  - Tutorials:
      - tutorials/first-site.md
      - tutorials/python.md
  - How-to:
      - Find what pays back:
          - how-to/size-a-battery.md
          - how-to/compare-tariffs.md
          - how-to/use-a-smart-meter.md
          - how-to/add-an-asset.md
      - Run sites:
          - how-to/run-the-service.md
          - how-to/connect-home-assistant.md
          - how-to/run-a-fleet.md
          - how-to/use-a-cluster.md
      - Research and extend:
          - how-to/reproduce-the-paper.md
          - how-to/add-a-controller.md
          - how-to/add-a-forecaster.md
          - how-to/add-a-kind-of-asset.md
          - how-to/solve-your-own-model.md
  - Explanation:
      - How it works:
          - explanation/operation.md
          - explanation/sddp.md
          - explanation/controllers.md
          - explanation/forecasts.md
          - explanation/inverter-orders.md
          - explanation/assets.md
          - explanation/backtests.md
          - explanation/flexibility.md
          - explanation/architecture.md
      - How well it works:
          - explanation/results.md
          - explanation/performance.md
      - The paper:
          - explanation/case-study.md
          - explanation/paper-model.md
          - explanation/fixed-horizon.md
  - Reference:
      - reference/config.md
      - reference/data-files.md
      - reference/commands.md
      - reference/decide.md
      - reference/service.md
      - reference/report.md
      - reference/results-files.md
      - reference/python-api.md
      - reference/own-kinds.md
      - reference/defaults.md
      - reference/data-sources.md
      - reference/glossary.md

# `make docs` builds the site into site/. A broken link or anchor fails the build.
site_name: ephyslake
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would come from another host
  navigation_depth: 2
  sticky_navigation: false  # it would scroll the search box out of sight
extra_css: [site.css]
hooks: [docs/site_hooks.py]
exclude_docs: |
  /*.py
  __pycache__/

nav:
  - Home: index.md
  - Getting started:
      - tutorial.md
      - guides/own-files.md
      - other-tools.md
      - glossary.md
  - Guides:
      - guides/resting.md
      - guides/erp.md
      - guides/sleep.md
      - guides/lab.md
      - cleaning.md
  - Data and results:
      - lake.md
      - formats.md
      - side-files.md
      - dashboard.md
      - figures.md
      - export.md
      - studies.md
      - deployment.md
  - Analyses:
      - methods/band-power.md
      - methods/spectral-peaks.md
      - methods/connectivity.md
      - methods/erp.md
      - methods/time-frequency.md
      - methods/sleep-architecture.md
      - methods/spindles.md
      - methods/slow-waves.md
      - methods/group-test.md
      - methods/predict.md
  - Published workflows:
      - methods/compare-spectra.md
      - methods/sleep-spectra.md
      - methods/corticothalamic-fit.md
      - methods/stimulation.md
      - methods/event-regression.md
      - methods/off-periods.md
  - Look-up:
      - reference.md
      - performance.md
      - promises.md
      - store-format.md
  - For contributors:
      - CONTRIBUTING.md
      - architecture.md

site_name: l1core
site_description: One-norm problems, solved fast and with a proof
site_dir: build/site
strict: true

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [style.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
      extend_pygments_lang: [{name: console, lang: bash}]  # commands have no prompt, and would be greyed as output
  - pymdownx.superfences
  - tables
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., conformance]
          options:
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - Install and first solve: index.md
      - A table to a model: tutorial-table.md
      - An operator to an image: tutorial-image.md
      - Choose a form and a level: choosing.md
      - Read a certificate: certificate.md
      - Gallery: gallery.md
  - Look up:
      - Fitting a table: fit.md
      - Problems: problems.md
      - Total variation, trends and graphs: norms.md
      - Solving: solving.md
      - Compiling and start-up: start-up.md
      - Paths and cross-validation: paths.md
      - What optimal proves: proof.md
      - Rounding in the gap: rounding.md
      - The command line: command-line.md
      - Dask: dask.md
      - Changes in each release: changelog.md
  - Move a program over:
      - glmnet: glmnet.md
      - scikit-learn: scikit-learn.md
      - CVXPY: cvxpy.md
      - spgl1 and others: migrating.md
  - API:
      - Modules and errors: api.md
      - l1core: reference/l1core.md
      - l1core.plot: reference/plot.md
      - l1core.sklearn: reference/sklearn.md
      - l1core.spgl1: reference/spgl1.md
      - l1core.custom: reference/custom.md
      - l1core.numerics: reference/numerics.md
      - l1core_conformance: reference/conformance.md
  - Methods:
      - workingset: methods/workingset.md
      - lbfgs: methods/lbfgs.md
      - newton: methods/newton.md
      - homotopy: methods/homotopy.md
      - hybrid: methods/hybrid.md
      - spg: methods/spg.md
      - farsa: methods/farsa.md
      - newtoncg: methods/newtoncg.md
      - activeset: methods/activeset.md
      - ipm: methods/ipm.md
      - frischnewton: methods/frischnewton.md
      - pdhg: methods/pdhg.md
      - cvxpy: methods/cvxpy.md
  - Measurements:
      - Benchmarks: benchmarks.md
      - The papers: papers.md
  - Extend:
      - Writing a plugin: plugins.md
      - Writing a method: writing-a-method.md
      - Conformance: conformance.md
      - Architecture: architecture.md

site_name: mpc-service
docs_dir: out/pages  # manual/pages.py gathers them
site_dir: out/manual
use_directory_urls: false  # so that it opens from the disk
strict: true

theme:
  variant: classic
  font: false
  features: [navigation.sections, toc.integrate, content.code.copy]
  palette: {primary: blue grey}
extra_css: [manual.css]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}

nav:
  - Home: index.md
  - Tutorials:
      - A first controller: tutorial.md
      - The whole job: job.md
      - Nonlinear MPC: nonlinear.md
      - Economics: economics.md
      - A heat store on a tariff: over-time.md
      - A batch with uncertain parameters: batch.md
      - Inferential control: inferential-control.md
  - How to:
      - Identify a model: identification.md
      - Convert CasADi equations: casadi.md
      - Train a Wiener model: wiener.md
      - Reduce a model: reduction.md
      - Analyse a plant: analysis.md
      - Tune: tuning.md
      - Handle bad signals: signal-health.md
      - Review a design: review.md
      - Assess and repair: assessment.md
      - Simulate: simulation.md
      - Sweep tunings: sweeps.md
      - Distribute a controller: distributed-control.md
      - Connect by OPC UA: opc-ua.md
      - Connect an FMU: fmu.md
      - Use another simulator or language: other-languages.md
      - Run the service: operation.md
      - Use the dashboard: dashboard.md
  - Theory:
      - From a model to a move: theory.md
      - How a model is identified: identification-theory.md
      - Glossary: glossary.md
  - Reference:
      - The spec: spec.md
      - Models: model.md
      - Controllers: controller.md
      - Estimators: estimator.md
      - The API: api.md
      - Every key: reference/keys.md
      - Python: reference/python.md
      - Commands: reference/commands.md
      - gRPC: reference/grpc.md
  - Results:
      - Speed: performance.md
      - Verification: verification.md
      - ALSTOM control: alstom-results.md
      - ALSTOM plant: alstom-plant.md
      - Shell gasifier: shell.md
      - Updraft gasifier: updraft.md
      - Fractionator: fractionator.md
      - Design studies: studies.md
      - Identification: identification-results.md
  - Project:
      - Changelog: changelog.md
      - Architecture: architecture.md
      - Contributing: contributing.md

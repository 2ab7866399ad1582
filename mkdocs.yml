site_name: ssfactor
site_description: Differentiable state-space and factor models in JAX, for large macroeconomic panels

nav:
  - Start here: index.md
  - Tutorials:
      - A forecasting round: round.md
      - From a likelihood to a paper's table: paper.md
      - A new law for the loadings: own-dynamics.md
  - Choosing a model: choosing.md
  - Files and commands:
      - Data: data.md
      - Commands: commands.md
      - Saved fits and limits: saving.md
  - Models:
      - One VAR for the whole panel: factor-var.md
      - Adaptive factors: adaptive.md
      - Supervised factors: supervised.md
      - Dynamic factors: dynamic-factor.md
      - Nowcasts and mixed frequencies: nowcasting.md
      - Reduced-rank regression: reduced-rank.md
      - Time-varying loadings: time-varying.md
      - Static factors: static-factors.md
      - Panel quantile regression: quantile.md
  - Results:
      - Outlooks and scenarios: outlook.md
      - Inference and updating: inference.md
      - Backtests: backtest.md
  - Your own models:
      - Your own model: own-model.md
      - Volatility, heavy tails and posteriors: posteriors.md
      - The Kalman engine: engine.md
      - Precision: precision.md
      - The optimiser: optimiser.md
  - Coming from statsmodels: statsmodels.md
  - Performance: performance.md
  - Replications: replications.md
  - Troubleshooting: troubleshooting.md
  - API: api.md
  - Architecture: architecture.md

hooks:
  - docs/mathml.py

exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features:
    - content.code.copy

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # Equinox modules are dataclasses, but a static reader cannot see their signatures.
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            # Besides private names, what only the package's own layers call on one another.
            filters:
              - "!^_[^_]"
              - "!^(aggregated|among|answer|band_tables|for_report|loglik_by_period|simulated|lags_of|has_lags|first_with_lags|carried_forward|threads|as_fitted|described|follow|for_sample|from_code|mask|on|own|rescaled|split|memory_after|has_tails|unknowns|reduced|sensitivities|state_sensitivities)$"
            docstring_section_style: list
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_root_full_path: false
            show_source: false

markdown_extensions:
  - admonition
  - md_in_html
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  anchors: warn

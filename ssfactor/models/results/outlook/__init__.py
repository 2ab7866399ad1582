"""From the joint law of a fit's cells to published units: paths, scenarios and their reasons."""

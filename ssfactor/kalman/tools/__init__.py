"""What is built on the filters: forecasts, simulation, contributions and residuals."""

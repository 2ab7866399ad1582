"""`ssfactor outlook`: a forecasting round, from its settings to its tables and sentences."""

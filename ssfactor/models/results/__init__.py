"""What a fitted state-space model offers."""

"""What every state-space model is built from, and how it is fitted."""

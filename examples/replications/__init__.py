"""Tables of the papers, computed again and printed beside the published values."""

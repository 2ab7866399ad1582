"""From bytes to a table of numbers: downloads, encodings, dialects, workbooks, layouts, dates."""

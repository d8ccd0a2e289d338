"""The reports, each a single HTML file."""

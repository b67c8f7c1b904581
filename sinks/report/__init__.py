"""One recording as one HTML file, fit to print."""

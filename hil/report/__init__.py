"""One description of a result, drawn in the terminal or as an HTML file."""

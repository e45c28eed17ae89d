"""Pages as text, HTML and LaTeX, and plots. Nothing here knows of a model."""

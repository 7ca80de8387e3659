"""Presentation: the terminal summary, exports, figures and the HTML page. Nothing here changes a result."""

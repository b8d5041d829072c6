"""How results are shown: the templates of all texts and pages, and the style of the figures."""

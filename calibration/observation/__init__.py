"""The likelihood of the targets, and what it predicts that their sources would report."""

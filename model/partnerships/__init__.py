"""Who has sex with whom, and how: three ways to form pairs, behind one interface."""

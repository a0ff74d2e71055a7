"""Step 3: what is particular to each public source. A new one is a module, and is listed here."""

from .aidsvu import Aidsvu
from .atlasplus import AtlasPlus
from .source import Source

#: The first that recognises a table reads it.
SOURCES = (Aidsvu, AtlasPlus, Source)

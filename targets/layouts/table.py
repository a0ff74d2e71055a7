"""A grid with its header understood, and all that the later steps share about it."""

from ...errors import InputError
from ...messages import Notes
from ...text import words
from ..cells.measures import Measures, Namer
from ..files.grid import Grid, Row
from ..options import Options
from .header import STRATA_ACROSS, layout_of, read_header


class Table:
    """One table that is being read.

    Attributes
    ----------
    literal
        Under a heading such as `measure`, the names of a user's statistics are left as they are.
    keeps_strata
        Whether a sex, a risk group or an age such as 15+ tells statistics apart, as it may for a
        user's simulator. The built-in model has only adult MSM.
    selected_by
        The roles of the columns that `where` has used.
    rows, prose
        The rows of data once they are found, and the lines of text around them.
    absent
        Among several files, the refusal for each option that names what this one lacks.
    """

    def __init__(self, grid: Grid, options: Options, measures: Measures, alone: bool) -> None:
        self.grid, self.name, self.options, self.alone = grid, grid.name, options, alone
        self.measures, self.namer = measures, Namer(measures, options.indicators)
        self.strata = {words(label): name for label, name in options.strata.items()}
        self.place = f"{grid.name}, row {grid.header.number}" if grid.header.number else grid.name
        headings = list(grid.header.cells)
        while not headings[-1]:
            headings.pop()
        self.columns = read_header(headings, self.namer, options.columns)
        self.layout = layout_of(self.columns, self.namer)
        self.literal = measures.any_name and self.layout >= STRATA_ACROSS
        self.keeps_strata = measures.any_name and not measures.short_names
        self.selected_by: set[str] = set()
        self.rows: list[Row] = []
        self.prose: list[str] = []
        self.notes = Notes(grid.name)
        self.absent: dict[tuple[str, str], str] = {}

    def position(self, *roles: str) -> list[int]:
        """Return the positions of the columns that have one of these roles."""
        return [index for index, column in enumerate(self.columns) if column.role in roles]

    def lacks(self, option: str, name: str, message: str) -> None:
        """Refuse an option that names what the table lacks, unless another file may have it."""
        self.absent[option, name] = f"{self.name}: {message}"
        if self.alone:
            raise InputError(self.absent[option, name])

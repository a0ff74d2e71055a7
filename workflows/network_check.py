"""The `network` command: a study's simulated networks beside their targets."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..model import network_table
from .runs import folder
from .study import Study, load_study


def network(
    study: Study | str | Path,
    out: str | Path | None = None,
    *,
    set: Mapping[str, object] | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Return target against simulated for each network statistic, with the relative `miss`.

    Given `out`, also write the table there as ``network.csv``, with its plot.
    """
    study = load_study(study, set=set, seed=seed)
    if study.model is None or "networks" not in study.model.classes:
        raise InputError(
            f"{study.name} has no [networks] fitted to target statistics, so there is nothing to "
            "compare. Its partnerships can be measured with `simulate`."
        )
    out = None if out is None else Path(out).expanduser()
    if out is not None:
        if (out / folder.INFO).exists():
            raise InputError(
                f"{out} is a run, with a {folder.NETWORK} of its own. Choose another --out."
            )
        folder.make_folder(out)
    table = pd.DataFrame(network_table(study.model, study.seed))
    if out is not None:
        from .reporting.plots import plot_network, save_figure

        folder.write_table(out / folder.NETWORK, table)
        save_figure(plot_network(table), out / "network")
    return table

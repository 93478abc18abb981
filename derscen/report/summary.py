"""What a command prints of its results, in the order of the report."""

from dataclasses import replace

from derscen.report.backtest import StoredBacktest
from derscen.report.backtest_tables import controllers_in_full, model_notes
from derscen.report.fleet import Flexibility, ends_of, sites_table
from derscen.report.headline import headline
from derscen.report.opening import Opening
from derscen.report.payback import Payback
from derscen.report.saving import Saving
from derscen.report.table import Table
from derscen.report.tables import marked, tables_of
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import BACKTEST, COMPARE


def backtest_opening(saving: Saving) -> Opening:
    flexibility = Flexibility.of(saving.backtest)
    return flexibility.added_to(saving.opening()) if flexibility else saving.opening()


def summary_of(command: str, folder: ResultsFolder) -> tuple[Opening | None, list[Table]]:
    record = folder.records[command]
    if command == COMPARE:
        payback = Payback(folder)
        opening, tables = payback.opening(), [payback.table(), payback.by_month()]
    elif command == BACKTEST:
        saving = Saving(StoredBacktest(folder))
        opening = backtest_opening(saving)
        tables = [saving.by_month(), ends_of(sites_table(saving)), _controllers(saving.backtest)]
    else:
        return None, tables_of(command, folder)
    caveats = [
        each for each in opening.caveats if each not in record.warnings
    ]  # those have just been printed
    caveats += ["These results are based on synthetic data."] if record.synthetic else []
    return replace(opening, caveats=caveats), marked(tables, synthetic=record.synthetic)


def _controllers(backtest: StoredBacktest) -> Table:
    table, sentence = (
        controllers_in_full(backtest),
        headline(backtest.ranking, backtest.currency, backtest.dates),
    )
    return replace(table, caption=f"{sentence}\n{table.caption}\n{model_notes(backtest)}".strip())

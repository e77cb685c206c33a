"""What a table shows, in a few plain sentences."""

from mtsad.benchmark.leaderboard.tables import TICK, Cell, Row, Section


def finding(section: Section, rank_by: str) -> str:
    table = section.headline
    place = [column.key for column in table.columns].index(rank_by)
    column = table.columns[place]
    dataset = section.setting.dataset
    where = f"{dataset} ({table.title.removeprefix(f'{dataset}: ')})"
    ranked = [row for row in table.rows if row.rank and row.cells[place].value is not None]
    if not ranked:
        return f"Nothing is ranked on {where}."
    leader = ranked[0]
    best, metric = leader.cells[place], column.label + " (an oracle figure)" * column.oracle
    others = [row for row in ranked if row.method.model != leader.method.model]
    verb = "leads with" if others and others[0].cells[place].value != best.value else "has"
    sentences = [f"On {where}, {leader.label} {verb} {metric} {best.figure}."]
    if others:
        sentences.append(_runner_up(best, others[0], others[0].cells[place]))
    if chance := next((row for row in others[1:] if row.method.model == "random"), None):
        sentences.append(f"Random scores get {chance.cells[place].figure}.")
    if section.warnings:
        sentences.append("The data has warnings, which stand below the table.")
    return " ".join(sentences)


def _runner_up(best: Cell, row: Row, cell: Cell) -> str:
    if cell.value == best.value:
        return f"So has {row.label}."
    verdict = "The lead holds over seeds (p < 0.05)."
    if TICK not in best.marks:
        verdict = "No test over seeds confirms the lead."
    return f"The best other model is {row.label}, with {cell.figure}. {verdict}"

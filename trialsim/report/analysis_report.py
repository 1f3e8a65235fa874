"""The analysis of a real trial's data, as words and as a page."""

from pathlib import Path
from typing import Any

from trialsim.report.story import DECISION_WORDS, MEASURES, reasons
from trialsim.report.table import Table, number, text
from trialsim.runs.analysis import Analysed
from trialsim.scenario.words import describe_claims


def data_table(data: dict[str, Any]) -> Table:
    rows = [
        {"Endpoint": text(name), "Arm": text(arm), "Patients": number(data["arms"][arm], ",")}
        | {key.capitalize(): number(count, ",.7g") for key, count in counts.items()}
        for name, by_arm in data["endpoints"].items()
        for arm, counts in by_arm.items()
    ]
    title = f"Read {data['rows']:,} rows: {data['patients']:,} patients" + f" as of {data['as_of']}" * bool(
        data["as_of"]
    )
    return Table(title, rows, " ".join(data["notes"]))


def conclusions(analysed: Analysed) -> list[str]:
    design, review, look, final, allocation, _ = analysed
    lines = reasons(design, review, look, final)
    for name, fit in zip(design.endpoints, review.fits, strict=True):
        weights = [
            f"{weight:.3f} for {design.arms[arm]}" for arm, weight in fit.weights().items() if weight is not None
        ]
        lines += [f"{name}: the weight of the history is {', '.join(weights)}."] * bool(weights)
    if allocation is not None:
        shares = ", ".join(f"{arm} {chance:.3f}" for arm, chance in zip(design.arms, allocation, strict=True))
        lines.append(f"Allocation of the next patients: {shares}.")
    return lines


def decision_line(analysed: Analysed) -> str:
    design, review, look, final, *_ = analysed
    if look is None and not final:
        return "Decision: continue. The design has no interim looks; --final gives the final analysis."
    selected = f", with {design.arms[review.leader]} selected" * (bool(review.claimed) and len(design.arms) > 2)
    drops = f" Drop {', '.join(design.arms[arm] for arm in review.dropped)}." * bool(review.dropped and not final)
    occasion = "Final analysis" if look is None else f"Decision at look {look + 1}"
    return f"{occasion}: {DECISION_WORDS[review.decision]}{selected}{_because(analysed)}.{drops}"


def _because(analysed: Analysed) -> str:
    design, review, look, *_ = analysed
    if look is None or not review.has_posterior:
        return ""
    success, futility = design.looks.thresholds(look)
    for_success, for_futility = MEASURES[design.looks.rule]
    return {
        "stop_success": f", because {for_success} is above {success:g}",
        "stop_futility": f", because {for_futility} is below {futility:g}",
    }.get(review.decision, "")


def write_analysis(analysed: Analysed, data: dict[str, Any], path: Path) -> None:
    from trialsim.report.page import Page
    from trialsim.report.posteriors import posterior_figure

    page = Page(analysed.design.title or "Analysis", f"Analysis of {data['source']}, seed {data['seed']}")
    page.add("heading", decision_line(analysed))
    page.add("list", conclusions(analysed))
    page.add("list", describe_claims(analysed.design))
    page.table(data_table(data))
    caption = "Each arm's posterior from its observed outcomes and, where it borrows, from its history and from both."
    page.figure(posterior_figure(analysed), caption)
    page.write(path)

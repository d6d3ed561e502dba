"""relay-env trace"""

from pathlib import Path
from typing import Annotated, Any

import typer

from relay_env import checks
from relay_env.traces.units import UNITS
from relay_lab.cli.options import Json, split_list
from relay_lab.cli.output import print_table, say, working
from relay_lab.report.saving import json_text
from relay_lab.traces.importing import ImportedTrace, import_trace


def _layout(meaning: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=meaning, metavar=metavar, rich_help_panel="Layout")


def _values(meaning: str, metavar: str = "VALUE") -> Any:
    return typer.Option(help=meaning, metavar=metavar, rich_help_panel="Values")


def trace(
    file: Annotated[
        Path | None,
        typer.Argument(help="Text, .xlsx, .npy, .npz or .mat. Leave it out if each link has one."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write the trace to this CSV file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw it in this PNG or PDF file.")] = None,
    link: Annotated[
        list[str] | None, _layout("A link's column, id or file. Once for each link.", "U1R=NAME")
    ] = None,
    id: Annotated[
        list[str] | None, _layout("In a long table, the column that tells links apart.", "COLUMN")
    ] = None,
    value: Annotated[
        str | None, _layout("The values, in a long table or a link's own file.", "COLUMN")
    ] = None,
    time: Annotated[str | None, _layout("The times, by which links are aligned.", "COLUMN")] = None,
    time_format: Annotated[
        str | None, _layout("The form of dates that are not ISO: '%d/%m/%Y %H:%M'.", "FORM")
    ] = None,
    frame: Annotated[
        str | None, _layout("Average over frames this long: times' unit, or seconds.", "LENGTH")
    ] = None,
    sheet: Annotated[
        str | None,
        _layout("Which table, if the file has several.", "NAME", "--sheet", "--variable"),
    ] = None,
    delimiter: Annotated[
        str | None, _layout("Between cells: a mark, or comma, semicolon, tab, pipe, space.", "MARK")
    ] = None,
    unit: Annotated[str | None, _values(f"{', '.join(UNITS)}. The default is db.", "UNIT")] = None,
    missing: Annotated[
        list[str] | None, _values("Values that mark a gap, such as --missing=0,-999.", "A,B,…")
    ] = None,
    tx_power_dbm: Annotated[
        str | None, _values("The power sent while measuring: one, or one a link.", "A,B,…")
    ] = None,
    scenario: Annotated[str | None, _values("Preset or TOML file: powers and noise.")] = None,
    ue_power_dbm: Annotated[str | None, _values("User power: one, or one a user.", "A,B,…")] = None,
    relay_power_dbm: Annotated[str | None, _values("Relay power.")] = None,
    noise_dbm: Annotated[str | None, _values("Noise power.")] = None,
    as_json: Json = False,
) -> None:
    """Convert measurements to a trace, and print what was understood."""
    with working("Reading"):
        imported = import_trace(
            file,
            links=_links(link or []),
            id=id,
            value=value,
            time=time,
            time_format=time_format,
            frame=frame,
            unit=unit,
            missing=[marker for text in missing or [] for marker in split_list(text)],
            sheet=sheet,
            delimiter=delimiter,
            tx_power_dbm=None if tx_power_dbm is None else split_list(tx_power_dbm),
            scenario=scenario,
            ue_power_dbm=None if ue_power_dbm is None else split_list(ue_power_dbm),
            relay_power_dbm=relay_power_dbm,
            noise_dbm=noise_dbm,
            out=out,
            plot=plot,
        )
    if as_json:
        print(json_text(imported.to_dict()))
    else:
        _print_summary(imported)
    for path in imported.files:
        say(f"Saved {path}")
    if out is None:
        say("To save the trace, give --out FILE.csv.")


def _links(settings: list[str]) -> dict[str, str]:
    links: dict[str, str] = {}
    for text in settings:
        name, equals, origin = text.partition("=")
        if not (equals and origin.strip()):
            raise checks.refuse("--link", text, "write LINK=NAME, such as U1R=rssi_1.")
        if links.setdefault(name, origin) != origin:
            raise checks.refuse("--link", text, f"{name} is given twice. Keep one.")
    return links


def _print_summary(imported: ImportedTrace) -> None:
    print(
        f"{imported.rows:,} rows, {len(imported.links) // 2:,} user(s), {imported.gaps:,} gap(s). "
        f"Each value was read as {UNITS[imported.unit].meaning}."
    )
    rows = [
        {
            "Link": link.link,
            "From": link.origin,
            "Samples": f"{link.samples:,}",
            "Gaps": f"{link.gaps:,}",
            "Mean SNR (dB)": f"{link.mean_snr_db:.1f}",
            "Range (dB)": f"{link.lowest_snr_db:.1f} to {link.highest_snr_db:.1f}",
            "Lag-one correlation": _correlation(link.lag_one_correlation),
        }
        for link in imported.links
    ]
    print_table([tuple(rows[0]), *(tuple(row.values()) for row in rows)])
    print(*imported.remarks, sep="\n")


def _correlation(value: float | None) -> str:
    return "none" if value is None else f"{value:.2f}"

"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import math
import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from monitor.commands import feed_cli
from monitor.commands.export_cli import StayNumber, export
from monitor.commands.keys_cli import KeyFile, keys
from monitor.commands.process import exit_on_signals, log_to_stderr, print_error
from monitor.commands.sources import Sources
from streams.addresses import INGEST_URL, PAGE_ADDRESS, PUBLISH_URL

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.add_typer(feed_cli.app, name="feed")
app.command()(keys)
app.command()(export)


def _positive(value: float | None) -> float | None:
    if value is not None and not 1e-6 <= value < math.inf:
        raise typer.BadParameter("give a number above 0")
    return value


def _speed(text: str) -> float:
    if text.lower() == "max":
        return math.inf
    try:
        if (speed := float(text)) >= 1e-3:
            return speed
    except ValueError:
        pass
    raise typer.BadParameter("give a number above 0, or max")


def _rr_unit(text: str | None) -> str | None:
    if text not in (None, "ms", "s"):
        raise typer.BadParameter("give ms or s")
    return text


Inputs = Annotated[
    list[Path], Argument(metavar="INPUT", help="WFDB, EDF, BIOPAC, tables of waveforms or RR, and more.")
]
Config = Annotated[Path | None, Option("--config", metavar="FILE", help="Settings, in TOML.")]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="SECTION.KEY=VALUE", help="One setting. Repeatable.")
]
Profile = Annotated[
    str | None, Option("--profile", metavar="NAME", help="adult (the default), neonate, rat or mouse.")
]
Ecg = Annotated[list[str] | None, Option("--ecg", metavar="NAME", help="An ECG channel to use. Repeatable.")]
Abp = Annotated[str | None, Option("--abp", metavar="NAME", help="The arterial pressure channel to use.")]
Rate = Annotated[
    float | None,
    Option("--fs", metavar="HZ", callback=_positive, help="The sample rate, if the file has none."),
]
Rr = Annotated[str | None, Option("--rr", metavar="NAME", help="The RR column of a table of beats.")]
Sbp = Annotated[str | None, Option("--sbp", metavar="NAME", help="Its column of systolic pressures.")]
RrUnit = Annotated[
    str | None,
    Option("--rr-unit", metavar="ms|s", callback=_rr_unit, help="RR's unit, if the file has none."),
]
Source = Annotated[
    list[str] | None, Option("--from", metavar="URL", help="Where a monitor publishes. Repeatable.")
]
Control = Annotated[
    list[str] | None,
    Option("--control", metavar="URL", help="Each one's control socket, if not where it says."),
]
Formats = Annotated[
    list[str] | None,
    Option("--format", metavar="NAME,...", help="Of the files: jsonl (the default), csv, parquet, wfdb."),
]
Web = Annotated[str, Option("--web", metavar="HOST:PORT", help="Serve the page here.")]
NoWeb = Annotated[bool, Option("--no-web", help="Serve no page.")]
BedName = Annotated[str, Argument(metavar="BED")]
AlertName = Annotated[str | None, Argument(metavar="ALERT", help="One alert; all of the bed's if none.")]
Seconds = Annotated[
    float | None, Option(metavar="N", callback=_positive, help="Stop after this many seconds.")
]


@app.callback(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
def cardiostream(
    context: typer.Context, version: Annotated[bool, Option("--version", help="Show the version.")] = False
) -> None:
    """A real-time cardiovascular monitor for research. Not a medical device."""
    if version:
        from importlib import metadata

        print(f"cardiostream {metadata.version('cardiostream')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


@app.command()
def demo(
    seconds: Seconds = None,
    web: Web = PAGE_ADDRESS,
    no_web: NoWeb = False,
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """Show virtual patients on a monitor, live."""
    from monitor.commands.demo import run_demo
    from monitor.config import load_settings

    run_demo(load_settings(config, assignments or ()), seconds or math.inf, None if no_web else web)


@app.command()
def run(
    ingest: Annotated[
        str | None, Option(metavar="URL", help=f"Take samples here, not at {INGEST_URL}.")
    ] = None,
    publish: Annotated[str | None, Option(metavar="URL", help=f"Publish here, not at {PUBLISH_URL}.")] = None,
    control: Annotated[
        str | None, Option(metavar="URL", help="Take control requests here, not at a free port.")
    ] = None,
    data_dir: Annotated[
        Path | None, Option(metavar="DIR", help="Store everything here, not in your data folder.")
    ] = None,
    no_data_dir: Annotated[bool, Option("--no-data-dir", help="Store nothing.")] = False,
    keys: Annotated[
        str | None, Option(metavar="DIR", help="Encrypt, and admit only the keys listed here.")
    ] = None,
    insecure: Annotated[bool, Option("--insecure", help="Beyond loopback, admit anyone.")] = False,
    web: Web = PAGE_ADDRESS,
    no_web: NoWeb = False,
    config: Config = None,
    assignments: Assignments = None,
    profile: Profile = None,
) -> None:
    """Start the monitor: samples in, events out."""
    from monitor.config import load_settings

    given = {
        "ingest": ingest,
        "publish": publish,
        "control": control,
        "keys": keys,
        "insecure": insecure and "true",
    }
    addresses = [f"server.{key}={url}" for key, url in given.items() if url]
    settings = load_settings(config, [*(assignments or ()), *addresses], profile)

    from monitor.commands.run import run_monitor

    if data_dir and no_data_dir:
        raise typer.BadParameter("give --data-dir or --no-data-dir, not both")
    run_monitor(settings, None if no_web else web, data_dir, stores=not no_data_dir)


@app.command()
def web(
    sources: Source = None,
    controls: Control = None,
    listen: Annotated[str, Option(metavar="HOST:PORT", help="Serve the page here.")] = PAGE_ADDRESS,
    child: Annotated[bool, Option("--child", hidden=True)] = False,
    key: KeyFile = None,
) -> None:
    """Serve the live page, JSON and Prometheus metrics for one monitor or several."""
    from monitor.commands.web import run_page

    run_page(sources or [PUBLISH_URL], controls or [], listen, is_child=child)


@app.command()
def replay(
    inputs: Inputs,
    to: Annotated[str, Option(metavar="URL", help="Where the monitor takes samples.")] = INGEST_URL,
    speed: Annotated[str, Option(metavar="N|max", callback=_speed, help="Times real time.")] = "1",
    bed: Annotated[str | None, Option(metavar="NAME", help="The bed, instead of the file's stem.")] = None,
    stay: StayNumber = None,
    ecg: Ecg = None,
    abp: Abp = None,
    fs: Rate = None,
    rr: Rr = None,
    sbp: Sbp = None,
    rr_unit: RrUnit = None,
    key: KeyFile = None,
) -> None:
    """Send recordings to a monitor, as devices would."""
    from monitor.commands.replay import replay_recordings
    from streams.readers import ReadOptions

    options = ReadOptions(tuple(ecg or ()), abp, fs, rr, sbp, rr_unit)
    raise typer.Exit(replay_recordings(inputs, options, to, float(speed), bed, stay))


@app.command()
def analyze(
    inputs: Inputs,
    out: Annotated[
        str | None, Option(metavar="DIR|-", help="Write events to DIR/<bed>.jsonl, or to stdout.")
    ] = None,
    formats: Formats = None,
    chunk: Annotated[
        float, Option(metavar="SECONDS", callback=_positive, help="Fed at a time. It changes no event.")
    ] = 60.0,
    only: Annotated[
        str | None, Option(metavar="KIND,...", help="Give these kinds of event, and skip other work.")
    ] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Recordings at a time: one for each core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Do the work on this Dask scheduler's workers.")
    ] = None,
    redo: Annotated[bool, Option("--redo", help="Also do those that DIR already holds.")] = False,
    config: Config = None,
    assignments: Assignments = None,
    profile: Profile = None,
    ecg: Ecg = None,
    abp: Abp = None,
    fs: Rate = None,
    rr: Rr = None,
    sbp: Sbp = None,
    rr_unit: RrUnit = None,
) -> None:
    """Analyse recordings, without a monitor."""
    from monitor.commands.analyze import Analysis, analyze_recordings
    from monitor.config import load_settings
    from streams.readers import ReadOptions

    settings = load_settings(config, assignments or (), profile)
    options = ReadOptions(tuple(ecg or ()), abp, fs, rr, sbp, rr_unit, settings.cycles.min_rr_ms)
    kinds = None if only is None else _kinds([only])
    analysis = Analysis(settings, options, kinds, chunk, out, _words(formats))
    raise typer.Exit(analyze_recordings(inputs, analysis, jobs, scheduler, redo=redo))


@app.command()
def report(
    path: Annotated[Path, Argument(metavar="INPUT", help="A recording, as for analyze.")],
    out: Annotated[
        str | None, Option(metavar="FILE|DIR|-", help="Write here, not to <bed>.html in this folder.")
    ] = None,
    config: Config = None,
    assignments: Assignments = None,
    profile: Profile = None,
    ecg: Ecg = None,
    abp: Abp = None,
    fs: Rate = None,
    rr: Rr = None,
    sbp: Sbp = None,
    rr_unit: RrUnit = None,
) -> None:
    """Write a recording's report, as one HTML file."""
    from monitor.commands.report import write_report
    from monitor.config import load_settings
    from streams.readers import ReadOptions

    options = ReadOptions(tuple(ecg or ()), abp, fs, rr, sbp, rr_unit)
    write_report(path, out, load_settings(config, assignments or (), profile), options)


@app.command()
def info(
    inputs: Inputs,
    ecg: Ecg = None,
    abp: Abp = None,
    fs: Rate = None,
    rr: Rr = None,
    sbp: Sbp = None,
    rr_unit: RrUnit = None,
) -> None:
    """Show a file's channels, and the role that each is given."""
    from monitor.commands.info import describe_files
    from streams.readers import ReadOptions

    raise typer.Exit(describe_files(inputs, ReadOptions(tuple(ecg or ()), abp, fs, rr, sbp, rr_unit)))


@app.command()
def watch(
    kinds: Annotated[list[str] | None, Argument(metavar="KIND", help="Kinds of event; all if none.")] = None,
    source: Source = None,
    control: Control = None,
    bed: Annotated[str | None, Option(metavar="NAME", help="Only this bed.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print each event as a line of JSON.")] = False,
    key: KeyFile = None,
) -> None:
    """Show a monitor's events as a live table, or as JSON."""
    from monitor.commands.watch import watch_events

    watch_events(_kinds(kinds or []), bed, Sources(source, control), as_json)


@app.command()
def record(
    out: Annotated[Path, Option(metavar="DIR", help="Write to folders in here, named by their start.")],
    kinds: Annotated[list[str] | None, Argument(metavar="KIND", help="Kinds of event; all if none.")] = None,
    formats: Formats = None,
    rotate: Annotated[
        float, Option(metavar="SECONDS", min=1, callback=_positive, help="Start a new folder this often.")
    ] = 3600.0,
    source: Source = None,
    control: Control = None,
    bed: Annotated[str | None, Option(metavar="NAME", help="Only this bed.")] = None,
    key: KeyFile = None,
) -> None:
    """Write a monitor's events to files."""
    from monitor.commands.record import record_events

    sources = Sources(source, control)
    record_events(_kinds(kinds or []), bed, sources, out, _words(formats) or ["jsonl"], rotate)


@app.command()
def forward(
    to: Annotated[
        str,
        Option(
            metavar="URL", envvar="CARDIOSTREAM_FORWARD_TO", help="mqtt(s)://HOST or http(s)://HOST/PATH."
        ),
    ],
    kinds: Annotated[list[str] | None, Argument(metavar="KIND", help="Kinds for MQTT; all if none.")] = None,
    source: Source = None,
    control: Control = None,
    bed: Annotated[str | None, Option(metavar="NAME", help="Only this bed.")] = None,
    key: KeyFile = None,
) -> None:
    """Send events to an MQTT broker, or alerts to a webhook."""
    from monitor.commands.forward import forward_events
    from streams.samples import InputError

    if any("://" in kind for kind in kinds or ()):
        # The usual error would quote the word, and with it any secret.
        raise InputError("give the destination as --to URL")
    raise typer.Exit(forward_events(to, _kinds(kinds or []), bed, Sources(source, control)))


@app.command()
def schema() -> None:
    """Print the JSON Schema of the events."""
    from sinks.schema import schema_text

    print(schema_text())


@app.command()
def alerts(
    source: Source = None,
    control: Control = None,
    bed: Annotated[str | None, Option(metavar="NAME", help="Only this bed.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print each alert as a line of JSON.")] = False,
    key: KeyFile = None,
) -> None:
    """List a monitor's active alerts and pauses."""
    from monitor.commands.alerts import connect, list_alerts

    with connect(source, control, bed) as monitor:
        list_alerts(monitor, as_json)


@app.command()
def acknowledge(
    bed: BedName,
    name: AlertName = None,
    source: Source = None,
    control: Control = None,
    key: KeyFile = None,
) -> None:
    """Acknowledge a bed's alerts."""
    from monitor.commands.alerts import acknowledge_alerts, connect

    with connect(source, control, bed) as monitor:
        acknowledge_alerts(monitor, bed, name)


@app.command()
def pause(
    bed: BedName,
    name: AlertName = None,
    seconds: Annotated[float, Option(metavar="N", callback=_positive, help="How long it lasts.")] = 120.0,
    source: Source = None,
    control: Control = None,
    key: KeyFile = None,
) -> None:
    """Hold back a bed's new alerts for a while."""
    from monitor.commands.alerts import connect, pause_alerts

    with connect(source, control, bed) as monitor:
        pause_alerts(monitor, bed, name, seconds)


@app.command()
def resume(
    bed: BedName,
    name: AlertName = None,
    source: Source = None,
    control: Control = None,
    key: KeyFile = None,
) -> None:
    """End a pause early."""
    from monitor.commands.alerts import connect, resume_alerts

    with connect(source, control, bed) as monitor:
        resume_alerts(monitor, bed, name)


@app.command()
def discharge(bed: BedName, source: Source = None, control: Control = None, key: KeyFile = None) -> None:
    """Close a bed, so that its next patient starts afresh."""
    from monitor.commands.alerts import connect
    from streams.text import printable

    with connect(source, control, bed) as monitor:
        monitor.discharge(bed)
    print(printable(f"{bed}: discharged"))


@app.command()
def simulate(
    scenarios: Annotated[
        list[str] | None,
        Option(
            "--scenario",
            metavar="NAME[=VALUE][@START][+DURATION]",
            help="Such as asystole@60+15. Repeatable.",
        ),
    ] = None,
    to: Annotated[str | None, Option(metavar="URL", help=f"Stream here, not to {INGEST_URL}.")] = None,
    speed: Annotated[str, Option(metavar="N|max", callback=_speed, help="Times real time.")] = "1",
    bed: Annotated[str | None, Option(metavar="NAME", help="The bed, instead of virtual.")] = None,
    out: Annotated[
        Path | None, Option(metavar="NAME[.csv]", help="Write a WFDB record or CSV, with the true beats.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    beds: Annotated[int, Option(metavar="N", min=1, help="Patients, named NAME-1, NAME-2 and so on.")] = 1,
    seconds: Annotated[
        float | None, Option(metavar="N", callback=_positive, help="Length: endless, or 300 in a file.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The first patient's; the next has one more.")] = 0,
    profile: Profile = None,
    fs: Annotated[
        float | None, Option("--fs", metavar="HZ", callback=_positive, help="500, or 2000 for a rodent.")
    ] = None,
    listing: Annotated[bool, Option("--list", help="List the scenarios.")] = False,
    key: KeyFile = None,
) -> None:
    """Stream virtual patients to a monitor, or write them to files."""
    from monitor.commands.simulate import Cohort, print_scenarios, stream_cohort, write_cohort

    cohort = Cohort(beds, seed, scenarios or (), profile or "adult", fs)
    if listing:
        print_scenarios()
    elif out is None:
        raise typer.Exit(
            stream_cohort(cohort, bed or "virtual", to or INGEST_URL, float(speed), seconds or math.inf)
        )
    elif to or bed:
        raise typer.BadParameter("--out writes files, so leave out --to and --bed")
    else:
        raise typer.Exit(write_cohort(cohort, out, seconds, force))


def _words(lists: list[str] | None) -> list[str]:
    return [word.strip() for words in lists or () for word in words.split(",")]


def _kinds(words: list[str]) -> list[str]:
    from streams.names import check_kinds

    kinds = _words(words)
    check_kinds(kinds)
    return kinds


def main() -> None:
    exit_on_signals()
    log_to_stderr()
    sys.exit(_invoke(sys.argv[1:]))


def _invoke(arguments: list[str]) -> int:
    command = typer.main.get_command(app)
    try:
        try:
            with command.make_context("cardiostream", arguments) as context:
                command.invoke(context)
        finally:
            sys.stdout.flush()
    except typer.Exit as done:
        return done.exit_code
    except BrokenPipeError:
        # The reader has all that it wants. Python would complain once more as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    except typer.TyperException as error:
        path = getattr(getattr(error, "ctx", None), "command_path", "cardiostream")
        print_error(f"{error.format_message().rstrip('.')} (see `{path} --help`)")
        return 2
    except OSError as error:
        print_error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 2
    except ValueError as error:
        from streams.samples import InputError

        if not isinstance(error, InputError):
            raise
        print_error(str(error))
        return 2
    return 0
